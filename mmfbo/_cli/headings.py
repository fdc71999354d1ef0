"""The columns that corners, a cost and measures add to what `export` writes and `import` reads."""

from __future__ import annotations

from mmfbo._problem.corners import Corners

COST = "cost"
# These follow a name that another column has too.
MEASURE = " (measure)"
SETTING = " (setting)"


def settings_of(corners: Corners | None) -> dict[str, dict[str, str | float]]:
    """Return each corner's settings that are numbers or text. One of a plain list has none."""
    return {
        name: {key: v for key, v in value.items() if isinstance(v, str | int | float)}
        for name, _, value in (corners.stored() if corners else ())
        if isinstance(value, dict)
    }
