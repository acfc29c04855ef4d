"""Write and read the file of a saved expansion."""

import errno
import json
import os
import shutil
import uuid
from pathlib import Path

from .._checks import MOST_NUMBERS
from .data import Contents
from .file_format import from_document, to_document


def write(contents: Contents, path: str | os.PathLike[str]) -> None:
    text = json.dumps(to_document(contents), allow_nan=False)
    if len(text) >= MOST_NUMBERS:
        raise ValueError(f"The file would have over {MOST_NUMBERS:,} bytes; save fewer outputs.")
    write_whole(f"{text}\n".encode(), path)


def write_whole(data: bytes, path: str | os.PathLike[str]) -> None:
    """Write beside the target and rename, so that a failure leaves any old file whole."""
    target = Path(path).resolve()
    if Path(path).exists() and not (Path(path).is_file() or Path(path).is_dir()):
        raise OSError(errno.EINVAL, "Not a regular file, and saving would replace it", str(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.filename:  # name the user's file, not the draft
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        draft.unlink(missing_ok=True)


def _bytes_of(path: str | os.PathLike[str]) -> bytes:
    with Path(path).open("rb") as file:
        start = file.read(4096)
        text = start.decode(json.detect_encoding(start), "ignore")
        opening = text.lstrip("\ufeff \t\r\n")[:1]
        if os.fstat(file.fileno()).st_size > MOST_NUMBERS:
            raise ValueError(f"it has over {MOST_NUMBERS:,} bytes, which is the limit")
        # What does not even open like JSON is refused from its start alone.
        return start + file.read() if opening in "{[" else start


def read(path: str | os.PathLike[str]) -> Contents:
    try:
        return from_document(json.loads(_bytes_of(path)))
    except KeyError as error:
        raise ValueError(f"Cannot load {path}: the field {error} is missing.") from None
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"Cannot load {path}: it is truncated or not JSON ({error}).") from None
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"Cannot load {path}: {str(error).rstrip('.')}.") from None
