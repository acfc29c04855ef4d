"""Write an expansion as C, as Python or as a workbook."""

import os
from pathlib import Path

from ..._checks import listing
from ..data import Contents
from ..storage import write_whole
from .c import as_c
from .program import Program
from .python import as_python
from .workbook import as_workbook

_WRITERS = {".c": as_c, ".py": as_python, ".xlsx": as_workbook}


def export(contents: Contents, path: str | os.PathLike[str]) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        wanted = f"end in one of {listing([*_WRITERS])}; for JSON, use save()"
        raise ValueError(f"Cannot export to {str(path)!r}: the name must {wanted}.")
    write_whole(_WRITERS[suffix](Program(contents)), path)
