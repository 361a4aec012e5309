"""Units and durations, in their usual spellings."""

import re
import unicodedata
from fractions import Fraction
from typing import Literal, NamedTuple

from jaxde._checks import suggestion
from jaxde.datafiles.errors import DataError, shown

Quantity = Literal["flow", "volume", "level", "depth"]

FOOT = Fraction("0.3048")
CUBIC_FOOT = FOOT**3
ACRE_FOOT = 43_560 * CUBIC_FOOT
US_GALLON = Fraction("0.003785411784")


class Unit(NamedTuple):
    """`kind` is a Quantity or "other". A "depth" is one in some time. `size` is in SI units."""

    kind: str
    size: Fraction


def _sizes(*spellings: tuple[str, Fraction | int]) -> dict[str, Fraction]:
    return {name: Fraction(size) for names, size in spellings for name in names.split()}


SECONDS = _sizes(
    ("s sec secs second seconds", 1),
    ("min mins minute minutes", 60),
    ("h hr hrs hour hours", 3600),
    ("d day days", 86_400),
    ("w week weeks", 604_800),
)
_PER = SECONDS | _sizes(("seg sek с сек", 1), ("j jour tag dia", 86_400))
_LEVELS = _sizes(
    ("m metre metres meter meters masl", 1),
    ("ft foot feet", FOOT),
    ("cm centimetres centimeters", Fraction(1, 100)),
    ("mm millimetres millimeters", Fraction(1, 1000)),
    ("in inch inches", FOOT / 12),
)
_VOLUMES = _sizes(
    ("m3 м3 cum cbm mc cubicm cubicmetre cubicmetres cubicmeter cubicmeters", 1),
    ("l dm3 litre litres liter liters", Fraction(1, 1000)),
    ("ml megalitre megalitres megaliters dam3", 1000),
    ("mcm hm3 mcum gl gigalitres", 10**6),
    ("bcm km3", 10**9),
    ("ft3 cf cuft cft cubicft cubicfoot cubicfeet", CUBIC_FOOT),
    ("mcft", 10**6 * CUBIC_FOOT),
    ("tmc tmcft", 10**9 * CUBIC_FOOT),
    ("af acft acreft acrefoot acrefeet", ACRE_FOOT),
    ("taf kaf", 1000 * ACRE_FOOT),
    ("maf", 10**6 * ACRE_FOOT),
    ("gal gallons", US_GALLON),
    ("mgal", 10**6 * US_GALLON),
)
_FLOWS = _sizes(
    ("cumec cumecs cms m3ps", 1),
    ("ls lps", Fraction(1, 1000)),
    ("cfs cusec cusecs secondfeet", CUBIC_FOOT),
    ("kcfs", 1000 * CUBIC_FOOT),
    ("gpm", US_GALLON / 60),
    ("mgd", 10**6 * US_GALLON / 86_400),
)
# Carets and spaces are gone by the time these are matched, so 10^3 is 103.
_MULTIPLES = _sizes(
    ("thousand 1000 1,000 '000 103", 1000),
    ("lakh", 10**5),
    ("million mio 106", 10**6),
    ("billion 109", 10**9),
)
# A rate may leave out its slash, as in m3d or ML_day, where that spells nothing else.
_UNIT = re.compile(
    rf"(?:[x×]?({'|'.join(_MULTIPLES)})s?(?:of)?)?({'|'.join(_FLOWS | _VOLUMES | _LEVELS)})"
    rf"(?:(?:/|(?<=3)|(?:(?<=ml|mm|af)|(?<=mcm))(?=[dh])|(?=\D+1))({'|'.join(_PER)})1?)?(/?km2)?"
)
_OTHER = re.compile(r"(?:°|deg|degrees)[cf]|celsius|[kmg]wh?|mg/l|[uμ]s/cm|cfsm|cfs/mi2|%")
_USUAL = {
    "flow": ["m3/s", "cumecs", "cfs", "cusecs", "MCM/h", "MCM/d", "acre-ft/d", "ML/d"],
    "volume": ["m3", "MCM", "hm3", "BCM", "ML", "acre-ft", "TAF", "TMC"],
    "level": ["m", "ft"],
    "depth": ["mm/d", "in/d", "m/d", "ft/d"],
}


def parse_unit(name: str) -> Unit | None:
    # Mm³ is a million cubic metres to hydrologists, and only its capital tells it from mm³.
    plain = re.sub(r"\bMm\^?3", "mcm", unicodedata.normalize("NFKC", name)).lower()
    plain = re.sub(r"[\s_.^*·−-]|â", "", plain).replace("per", "/").replace("m\ufffd", "m3")
    if not (found := _UNIT.fullmatch(plain)):
        return Unit("other", Fraction(1)) if _OTHER.fullmatch(plain) else None
    multiple, amount, time, per_area = found.groups()
    size = (_FLOWS.get(amount) or _VOLUMES.get(amount) or _LEVELS[amount]) / _PER.get(time, 1)
    if amount in _LEVELS:
        kind = "level" if not time else "other" if _PER[time] == 1 else "depth"
        return None if multiple or per_area else Unit(kind, size)
    if time and amount in _FLOWS:
        return None
    kind = "depth" if per_area else "flow" if time or amount in _FLOWS else "volume"
    return Unit(kind, size * _MULTIPLES.get(multiple, 1) / (10**6 if per_area else 1))


def usual_name(name: str) -> str:
    """The short spelling of a unit, if it has one."""
    spellings = (usual for names in _USUAL.values() for usual in names)
    return next((usual for usual in spellings if parse_unit(usual) == parse_unit(name)), name)


def unit_size(name: str, quantity: Quantity) -> Fraction:
    unit = parse_unit(name)
    if quantity == "depth" and unit and unit.kind == "level":
        return unit.size / SECONDS["d"]
    if unit is None or unit.kind != quantity:
        known = suggestion(name, _USUAL[quantity])
        raise DataError(f"{shown(name)} is not a unit of {quantity}. {known}")
    return unit.size


_DURATION_PART = r"(\d{1,15}(?:\.\d{0,40})?|\.\d{1,40})\s*([a-z]+)\s*"


def parse_duration(text: str) -> Fraction:
    """Seconds, exactly, from text such as `15min`, `2.3 h` or `1h30m`."""
    plain = text.strip().lower()
    if re.fullmatch(f"(?:{_DURATION_PART})+", plain):
        parts = re.findall(_DURATION_PART, plain)
        # A capital M is months in pandas and in ISO 8601.
        sizes = SECONDS if text.strip().endswith("M") else SECONDS | {"m": SECONDS["min"]}
        if all(unit in sizes for _, unit in parts):
            return sum((Fraction(count) * sizes[unit] for count, unit in parts), Fraction())
    raise DataError(f'{shown(text)} is not a duration. Write one such as "15min", "2h" or "1d"')


def duration_text(seconds: float | Fraction) -> str:
    for unit in ("d", "h", "min"):
        if seconds and seconds % SECONDS[unit] == 0:
            return f"{int(seconds // SECONDS[unit])}{unit}"
    return f"{float(seconds):.15g}s"
