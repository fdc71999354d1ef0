"""Make complex values of two columns, as their names or the option `pair` say."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._files.dialect import Ambiguous, quoted
from mmfbo._files.options import PAIR
from mmfbo._files.points import Values, joined
from mmfbo._files.spelling import text_option


def _words(words: str, signs: str = "(?!)") -> re.Pattern[str]:
    """Match a word, which may have a quantity's letter on it as Zim has, or else a sign."""
    return re.compile(rf"(?<![a-z])[zyv]?(?:{words})[zy]?(?![a-z])|{signs}")


# The first that a name fits is its kind: "Re(E_theta)" is no angle, and "Mag (dB)" is in dB.
_KINDS = {
    "im": _words(
        r"im|imag|imagin\w*|quadrature|out.of.phase|loss.modulus|[vi]i(?=\()|^z_?i$",
        r"\w(?:''|\"|″|′′)",
    ),
    "re": _words(
        r"re|real|realteil|in.?phase|storage.modulus|[vi]r(?=\()|^z_?r$", r"\w['′](?![a-z])"
    ),
    "deg": _words("deg|degs|degrees?|zphz", "[°º](?! ?[cf])"),
    "rad": _words("rad|rads|radians?"),
    "angle": _words(
        r"ph[sz]|pha|c?ph|c?ang|arg|argument|phi|theta|fase|[aá]ngulo|angolo|[vi]p(?=\()",
        "[φϕθ∠]|phase|(?<!ect)(?<!tri)angle|winkel|相位|位相|фаза",
    ),
    "db": _words("i?db[a-z]?|decibels?|log.?mag(?:nitude)?"),
    "mag": _words(r"mag|magn|magnitude|mod|modul\w*|abs|ampl?|amplitude|betrag|vm(?=\()", r"\|"),
}
# Beside an angle, these show that a column is a magnitude and is not in dB.
_LINEAR = re.compile(r"ohm|ω|(?:^|[(\[/ ])[mµμunk]?[vas](?:$|[)\]/])|^[zyr](?![a-z])|linear")
_NEGATED = _words(
    "minus|neg|negative|negated",
    r"(?:^|[ :(](?=.\S))[-−–] ?(?:1 ?[*·] ?)?[(|]?[^\W\d]"
    r"|\* ?\(?-1\b|^(?:neg|minus)z?im",
)
_NEGATED_PART = re.compile(r"(?<!\w)[-−–] ?(?:z ?_?im|im|z''|z\")")
# A function of a magnitude, and a magnitude or an angle whose sign is a matter of convention
_DERIVED = re.compile(r"\b(?:log(?!.?mag)|lg|ln)(?:10)?(?![a-z])|\^ ?2|²|\*\* ?2|squared")
_EITHER_SIGN = _words("loss|attenuation|lag")
_PREFIXED = re.compile(r"[(\[/] ?([pnuµμmkKMG]?)((?i:ohms?)|[ΩΩVASF])[)\]]?$")
_ANGLES = ("deg", "rad", "angle")


def complex_values(
    columns: Sequence[Array],
    names: Sequence[list[str]],
    pair: str | None,
    above: Sequence[str] = (),
) -> Values:
    """Return the values of two columns, each with its names in the header.

    `above` has the lines over the table that could not be matched to its columns.
    """
    texts = [[_spaced(name) for name in column] for column in names]
    negated = [any(map(_NEGATED.search, column)) for column in texts]
    if given := PAIR.fullmatch(pair or ""):
        kinds = [given[1], given[3]]
        negated[1] |= bool(given[2])
    else:
        if not any(map(_kind, texts)):
            for line in above:
                _refuse_unmatched(line)
        kinds = _named_kinds(texts, names)
        _require_plain_parts(kinds, texts, names)
    parts = [-part if minus else part for part, minus in zip(columns, negated, strict=True)]
    if kinds[0] in ("im", *_ANGLES):
        parts, kinds = parts[::-1], kinds[::-1]
    first, second = parts
    if kinds[0] == "re":
        return joined(first, second)
    if kinds[0] == "mag" and (first < 0).any():
        raise Ambiguous(
            f"the magnitude is {first[(first < 0).argmax()]:.6g} at one point, but cannot be "
            f"negative; if it is in dB, pass {text_option('pair', 'db,' + kinds[1])}"
        )
    magnitude = 10 ** (first / 20) if kinds[0] == "db" else first
    angle = np.radians(second) if kinds[1] == "deg" else second
    return joined(magnitude * np.cos(angle), magnitude * np.sin(angle))


def _spaced(name: str) -> str:
    """Return a name in small letters, with the words of one like "ImS11" or "GainDb" apart."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.replace("dB", " db ")).strip().lower()


def _kind(names: list[str]) -> str:
    return next((kind for kind, said in _KINDS.items() if any(map(said.search, names))), "")


def _named_kinds(texts: list[list[str]], names: Sequence[list[str]]) -> list[str]:
    """Return what two columns are, or refuse unless their names leave one reading."""
    kinds = [_kind(column) for column in texts]
    if kinds[0] in ("", "re") and kinds[1] in ("", "im"):
        return ["re", "im"]
    if kinds == ["im", "re"]:
        return kinds
    for i in (0, 1):
        if not kinds[i] and kinds[1 - i] in _ANGLES and any(map(_LINEAR.search, texts[i])):
            kinds[i] = "mag"
    size, angle = kinds[::-1] if kinds[0] in _ANGLES else kinds
    if size in ("mag", "db") and angle in ("deg", "rad"):
        return kinds
    sizes = [size] if size in ("mag", "db") else ["mag", "db"]
    angles = [angle] if angle in ("deg", "rad") else ["deg", "rad"]
    forms = [f"{a},{b}" for a in sizes for b in angles]
    raise Ambiguous(
        f"the names {_shown(names)} do not say how the two columns make a complex value; "
        + _advice(forms)
    )


def _require_plain_parts(
    kinds: list[str], texts: list[list[str]], names: Sequence[list[str]]
) -> None:
    """Refuse names that say more of a column than its kind, which would be lost on it."""
    if "re" in kinds:
        units = [next(filter(None, map(_PREFIXED.search, column)), None) for column in names]
        if units[0] and units[1] and units[0][1] != units[1][1]:
            raise Ambiguous(
                f"the parts {_shown(names)} have different units; convert one, or pass "
                f"{text_option('pair', 're,im')} to take the numbers as they stand"
            )
        return
    size, angle = kinds[::-1] if kinds[0] in _ANGLES else kinds
    if size == "mag" and any(map(_DERIVED.search, texts[kinds.index(size)])):
        raise Ambiguous(
            f"the names {_shown(names)} give a logarithm or a power of the magnitude; convert it, "
            f"or pass {text_option('pair', 'db,' + angle)} if it is in dB"
        )
    if any(_EITHER_SIGN.search(text) for column in texts for text in column):
        raise Ambiguous(
            f"the names {_shown(names)} give a loss or a lag, which may have either sign; pass "
            f"{text_option('pair', f'{size},{angle}')}, with the magnitude first, and put a minus "
            "before the name of a column that is negated"
        )


def _shown(names: Sequence[list[str]]) -> str:
    return " and ".join(quoted(" ".join(reversed(column))) for column in names)


def _refuse_unmatched(above: str) -> None:
    text = _spaced(above)
    said = {kind for kind, pattern in _KINDS.items() if pattern.search(text)}
    # One such word may be a title's, as in "Phase shifter".
    polar = said.intersection(_ANGLES) and len(said - {"re", "im"}) > 1
    if polar or _NEGATED_PART.search(text):
        raise Ambiguous(
            f"{quoted(above)} names an angle or a negated part, but not one name a column; "
            + _advice(["mag,deg", "db,deg", "re,-im"])
        )


def _advice(forms: list[str]) -> str:
    options = " or ".join(text_option("pair", form) for form in forms)
    return f"pass {options}, or {text_option('pair', 're,im')} for a real and an imaginary part"
