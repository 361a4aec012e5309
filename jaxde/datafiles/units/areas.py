"""Units of area. They are kept apart, since the km² of a catchment says nothing of a flow."""

import re
import unicodedata
from collections.abc import Iterable
from fractions import Fraction

from jaxde.datafiles.cells.unit_names import FOOT, MULTIPLES, index_sizes, normalise, parse_unit
from jaxde.datafiles.errors import DataError, offer_choices, quote
from jaxde.datafiles.units.lookalikes import LONE_SCALE, find_modifiers

_SQUARES = {
    "m metre metres meter meters": Fraction(1),
    "hm": Fraction(100),
    "km kms kilometre kilometres kilometer kilometers": Fraction(1000),
    "ft foot feet": FOOT,
    "mi mile miles": 5280 * FOOT,
}
_AREAS = index_sizes(
    *(
        (f"{name}2 sq{name} square{name} {name}sq", side**2)
        for names, side in _SQUARES.items()
        for name in names.split()
    ),
    ("qm м2", 1),
    ("ha hectare hectares hektar га", 10**4),
    ("kha", 10**7),
    ("qkm км2", 10**6),
    ("ac acre acres", 43_560 * FOOT**2),
    ("kac kacre kacres", 43_560_000 * FOOT**2),
)
_AREA = re.compile(rf"(?:[x×]?({'|'.join(MULTIPLES)})s?(?:of)?)?({'|'.join(_AREAS)})")
_USUAL = ["m2", "km2", "ha", "acres", "sq mi", "ft2"]


def _parse_area(name: str) -> Fraction | None:
    # Mm² is a million square metres, as Mm³ is a million cubic ones.
    found = _AREA.fullmatch(normalise(re.sub(r"Mm\^?[2²]|M ?sq\.? ?m\b", "km2", name)))
    return _AREAS[found[2]] * MULTIPLES.get(found[1], 1) if found else None


def area_size(name: str) -> Fraction:
    """The square metres in a unit, which may be a volume for each unit of level, as MCM/m is."""
    above, _, below = name.rpartition("/")
    volume, level = parse_unit(above), parse_unit(below)
    if volume and level and (volume.kind, level.kind) == ("volume", "level"):
        return volume.size / level.size
    if (size := _parse_area(name)) is None:
        raise DataError(f"{quote(name)} is not a unit of area. {offer_choices(name, _USUAL)}")
    return size


def find_area_unit(headings: Iterable[str]) -> str | None:
    """Find the unit that ends one of a column's headings, unless a factor beside it is in doubt."""
    texts = [unicodedata.normalize("NFC", text[-200:]).rstrip(" )]*") for text in headings]
    for text in texts:
        for start in re.finditer(r"(?<![^\W_])\S|(?<=[a-z])[A-Z]", text):
            before, name = text[: start.start()], text[start.start() :]
            if name[0] not in "_.-" and _parse_area(name):
                others = [before, *(f"{one})" for one in texts if one is not text)]
                is_scaled = any(map(LONE_SCALE.search, others)) or re.search(r"\d[\W_]*$", before)
                return None if is_scaled or any(find_modifiers(before, "", "area")) else name
    return None
