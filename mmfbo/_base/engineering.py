"""Numbers as engineers write them: with a power of ten that is a multiple of three."""

from __future__ import annotations

import re
from decimal import Decimal

_PREFIXES = dict(zip(range(-18, 15, 3), [*"afpnµm", "", *"kMGT"], strict=True))
# Any other unit may have a prefix already, as mA does, or a power that would apply to one, as m².
_TAKES_A_PREFIX = re.compile("(?:[VAWFHSJNmsΩΩ]|Hz|Pa|[Oo]hms?|eV)(?:/.+)?")
_PLAIN = range(-3, 4)  # powers of ten at which a number with no prefix needs no exponent


def engineering(value: complex, unit: str = "", digits: int = 4) -> str:
    """Return a number to at most so many significant digits, with its unit.

    A bare SI unit takes a prefix, as in ``47 µA``. With none or any other, such as dB, a moderate
    number is written out and the rest have an exponent, as in ``0.25 dB`` and ``47e-6``.
    """
    parts = [value.real, value.imag] if value.imag else [value.real]
    rounded = [Decimal(f"{part + 0.0:.{digits - 1}e}") for part in parts]
    power = max((part.adjusted() for part in rounded if part.is_finite() and part), default=0)
    exponent = 3 * (power // 3)
    if exponent in _PREFIXES and _TAKES_A_PREFIX.fullmatch(unit):
        suffix, unit = "", _PREFIXES[exponent] + unit
    elif power in _PLAIN:
        suffix, exponent = "", 0
    else:
        suffix = f"e{exponent}"
    texts = [_scaled(part, exponent, power - digits + 1) for part in rounded]
    text = texts[0]
    if len(texts) == 2:
        text = f"({text}{'+' * (not texts[1].startswith('-'))}{texts[1]}j)"
    return f"{text}{suffix}{' ' * (unit != '°')}{unit}".rstrip()


def _scaled(number: Decimal, exponent: int, last: int) -> str:
    """Return number / 10**exponent, with no digit of the number below 10**last."""
    if not number.is_finite():
        return str(float(number))
    return f"{(round(number, -last) + 0).scaleb(-exponent).normalize():f}"
