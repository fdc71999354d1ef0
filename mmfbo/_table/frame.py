"""The history as a DataFrame."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from mmfbo._base.libraries import needs
from mmfbo._problem.curves import Response
from mmfbo._problem.target import Target


def frame(
    parameters: Mapping[str, Any], own: Mapping[str, Any], target: Target, Y: Response
) -> Any:
    """Return the parameters, the history's `own` columns, and the measures among the curves Y."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError(needs("to_frame", "pandas")) from error
    columns: dict[str, Any] = {}

    def add(name: str, kind: str, values: Any) -> None:
        while name in own or name in columns:
            name += f" ({kind})"
        columns[name] = values

    for name, values in parameters.items():
        add(name, "parameter", values)
    for name, wanted in target.curves.items():
        if wanted.is_measure:
            values = wanted.transformed(Y[:, target.segments[name]])[:, 0]
            add(name, "measure", values if wanted.complex_target else np.real(values))
    return pandas.DataFrame(columns | dict(own))
