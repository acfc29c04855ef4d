"""An expansion as a notebook shows it."""

import numpy as np

from .data import Contents
from .route import Route
from .tabular import html_table


def describe(contents: Contents, title: str, route: Route) -> str:
    (means, _), (variances, _) = route.moments()
    columns = {"output": contents.outputs, "mean": means, "standard deviation": np.sqrt(variances)}
    if (errors := contents.errors()) is not None:
        columns["held-out error"] = errors
    outputs = html_table(list(columns), list(zip(*columns.values(), strict=True)), title)
    inputs = contents.names, map(str, contents.marginals), contents.terms.max_degrees()
    header = ["input", "marginal", "highest degree"]
    return outputs + html_table(header, list(zip(*inputs, strict=True)))
