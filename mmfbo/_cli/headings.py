"""The headings of the tables that `export` writes and `import` reads."""

from __future__ import annotations

from mmfbo._problem.corners import Corners

OWN_COLUMNS = ("evaluation", "id", "status", "g", "note", "margin")
COST = "cost"
IMAGINARY = " (im)"  # follows the heading of a real part, over its imaginary part
# These follow a name that another column has too.
PARAMETER = " (parameter)"
MEASURE = " (measure)"
SETTING = " (setting)"


def settings_of(corners: Corners | None) -> dict[str, dict[str, str | float]]:
    """Return each corner's settings that are numbers or text. One of a plain list has none."""
    return {
        name: {key: v for key, v in value.items() if isinstance(v, str | int | float)}
        for name, _, value in (corners.stored() if corners else ())
        if isinstance(value, dict)
    }
