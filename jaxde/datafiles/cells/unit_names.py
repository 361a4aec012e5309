"""Units and durations, in their usual spellings."""

import re
import unicodedata
from fractions import Fraction
from typing import Literal, NamedTuple

from jaxde.datafiles.errors import DataError, offer_choices, quote

Quantity = Literal["flow", "volume", "level", "depth"]

FOOT = Fraction("0.3048")
CUBIC_FOOT = FOOT**3
ACRE_FOOT = 43_560 * CUBIC_FOOT
US_GALLON = Fraction("0.003785411784")


class Unit(NamedTuple):
    """A unit's `kind`, a Quantity or "other", and its `size` in SI units.

    A "depth" is one in some time. The size is 0 if it cannot be told, as for a rate per year. For
    a rate `per` "month" or "dekad", it is that in one of mean length.
    """

    kind: str
    size: Fraction = Fraction(0)
    per: str | None = None


def index_sizes(*spellings: tuple[str, Fraction | int]) -> dict[str, Fraction]:
    return {name: Fraction(size) for names, size in spellings for name in names.split()}


SECONDS = index_sizes(
    ("s sec secs second seconds", 1),
    ("min mins minute minutes", 60),
    ("h hr hrs hour hours", 3600),
    ("d day days", 86_400),
    ("w week weeks", 604_800),
)
# The mean length of each step that follows the calendar, over years of 365.25 days.
MEAN_SECONDS = {"month": 2_629_800, "dekad": 876_600}
_PER = SECONDS | index_sizes(
    ("seg sek sg sn segundo seconde secondo sekunde с сек 秒", 1),
    ("heure hora ora std stunde ч час", 3600),
    ("j jour tag dia día giorno dag сут 日 天", 86_400),
    ("wk", 604_800),
)
_MONTH, _DEKAD = "months?|mon|mth|mois|monat|m[eê]s|mese", "dekad[es]?"
_MONTH_OR_YEAR = f"{_MONTH}|{_DEKAD}|years?|yr|annum|jahr|a[ñn]o|anno"
_CALENDAR = f"{_MONTH_OR_YEAR}|mo|y|a|an|année|мес|год|月|年"
_PER_CALENDAR = {"month": f"/?(?:{_MONTH}|mo|мес|月)1?", "dekad": f"/?{_DEKAD}1?"}
# Whatever a rate may be per.
TIMES = "|".join([*_PER, _CALENDAR])
_LEVELS = index_sizes(
    ("m metre metres meter meters masl", 1),
    ("ft foot feet", FOOT),
    ("cm centimetres centimeters", Fraction(1, 100)),
    ("mm millimetres millimeters", Fraction(1, 1000)),
    ("in inch inches", FOOT / 12),
)
_VOLUMES = index_sizes(
    ("m3 м3 cum cbm mc cubicm cubicmetre cubicmetres cubicmeter cubicmeters", 1),
    ("kubikmeter metroscúbicos metroscubicos mètrescubes metrescubes metricubi 立方米", 1),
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
    # What a unit of flow carries in a day.
    ("cmsd cmsday cmsdays cumecday cumecdays m3/sday m3/sdays", 86_400),
    ("cfsd cfsday cfsdays cusecday cusecdays dsf sfd", 86_400 * CUBIC_FOOT),
    ("daysecondfeet secondfootdays", 86_400 * CUBIC_FOOT),
    ("kcfsd kdsf ksfd", 86_400_000 * CUBIC_FOOT),
)
_FLOWS = index_sizes(
    ("cumec cumecs cms m3ps", 1),
    ("ls lps", Fraction(1, 1000)),
    ("cfs cusec cusecs secondfeet", CUBIC_FOOT),
    ("kcfs", 1000 * CUBIC_FOOT),
    ("gpm", US_GALLON / 60),
    ("gpd", US_GALLON / 86_400),
    ("mgd", 10**6 * US_GALLON / 86_400),
)
MULTIPLES = index_sizes(
    ("hundred", 100),
    ("thousand '000 tsd тыс", 1000),
    ("万", 10**4),
    ("lakh", 10**5),
    ("million mio mln млн", 10**6),
    ("crore", 10**7),
    ("亿", 10**8),
    ("billion", 10**9),
    # Plain text loses the raising of an exponent, so 106 is 10⁶.
    *((f"10{power}", 10**power) for power in range(3, 10)),
    *((f"{10**power} {10**power:,}", 10**power) for power in range(2, 13)),
)
_POWER = re.compile(r"(?<![\d.])(?:10 ?(?:\^|\*\*) ?|1e\+?)(\d\d?)")
_RAISED = re.compile("(?<=10)(?=[⁰¹²³⁴-⁹⁻])")
# Neither may pass for a multiple once its point or sign is gone.
_FRACTION = re.compile(r"\d\.\d\d?(?!\d)|10\W*[−-]\d")
# A rate may leave out its slash, as in m3d or ML_day, where that spells nothing else.
_UNIT = re.compile(
    rf"(?:[x×]?({'|'.join(MULTIPLES)})s?(?:of)?)?({'|'.join(_FLOWS | _VOLUMES | _LEVELS)})"
    rf"(?:(?:/([1-9]\d{{0,5}})?|(?<=3)|(?:(?<=ml|mm|af)|(?<=mcm))(?=[dh])|(?=\D+1))"
    rf"({'|'.join(_PER)})1?"
    rf"|(/(?:{_CALENDAR})|(?:{_CALENDAR})1|(?<![^m]m|ft)(?<!^m)(?:{_MONTH_OR_YEAR})"
    rf"|(?<=mcm)(?:{_MONTH_OR_YEAR})))?(/?km2)?"
)
_OTHER = re.compile(r"(?:°|deg|degrees)[cf]|celsius|[kmg]wh?|mg/l|[uμ]s/cm|cfsm|cfs/mi2|%")
USUAL_NAMES = {
    "flow": ["m3/s", "cumecs", "cfs", "cusecs", "MCM/h", "MCM/d", "MCM/month", "acre-ft/d", "ML/d"],
    "volume": ["m3", "MCM", "hm3", "BCM", "ML", "acre-ft", "TAF", "TMC"],
    "level": ["m", "ft"],
    "depth": ["mm/d", "in/d", "m/d", "ft/d", "mm/month", "in/month"],
}
PER_YEAR = (
    "per calendar year, which jaxde does not convert, since it does not say how the year's amount "
    "is spread. Give the values per calendar month or per day"
)
NEEDS_AREA = (
    "A depth of runoff needs the catchment's area to become a flow: multiply the values by it "
    "first (1 mm on 1 km² is 1,000 m³)"
)


def normalise(name: str) -> str:
    # Mm³ is a million cubic metres to hydrologists, and only its capital tells it from mm³.
    text = unicodedata.normalize("NFKC", _RAISED.sub("^", name))
    text = re.sub(r"(?<![^\W\d])Mm\^?3", "mcm", text).lower()
    if _FRACTION.search(text):
        return ""
    text = _POWER.sub(lambda power: f"{10 ** int(power[1])} ", text)
    text = re.sub(r"[\s_.^*·−-]|â", "", re.sub(r" (?:pro|par|por) ", "/", text))
    # A ³ comes through the wrong code page as one of these.
    return re.sub("m(?:\ufffd|[?łі](?=/))", "m3", text.replace("per", "/"))


def parse_unit(name: str) -> Unit | None:
    plain = normalise(name)
    if not (found := _UNIT.fullmatch(plain)):
        return Unit("other", Fraction(1)) if _OTHER.fullmatch(plain) else None
    multiple, amount, count, time, calendar, per_area = found.groups()
    size = _FLOWS.get(amount) or _VOLUMES.get(amount) or _LEVELS[amount]
    seconds, is_rate = _PER.get(time, 1) * int(count or 1), bool(time or calendar)
    per = next(
        (k for k, names in _PER_CALENDAR.items() if re.fullmatch(names, calendar or "")), None
    )
    size *= Fraction(1, MEAN_SECONDS[per]) if per else Fraction(not calendar) / seconds
    if amount in _LEVELS:
        kind = "level" if not is_rate else "other" if time and seconds == 1 else "depth"
        return None if multiple or per_area else Unit(kind, size, per)
    if is_rate and amount in _FLOWS:
        return None
    kind = "depth" if per_area else "flow" if is_rate or amount in _FLOWS else "volume"
    return Unit(kind, size * MULTIPLES.get(multiple, 1) / (10**6 if per_area else 1), per)


def calendar_per(name: str | None) -> str | None:
    """The "month" or "dekad" that a unit is per, if it is per one."""
    unit = parse_unit(name or "")
    return unit.per if unit else None


def usual_name(name: str) -> str:
    """The short spelling of a unit, if it has one."""
    spellings = (usual for names in USUAL_NAMES.values() for usual in names)
    return next((usual for usual in spellings if parse_unit(usual) == parse_unit(name)), name)


def unit_size(name: str, quantity: Quantity) -> Fraction:
    unit = parse_unit(name)
    if quantity == "depth" and unit and unit.kind == "level":
        return unit.size / SECONDS["d"]
    if unit and unit.kind == quantity and not unit.size:
        raise DataError(f"{quote(name)} is {PER_YEAR}")
    if unit is None or unit.kind != quantity:
        is_runoff = unit and quantity == "flow" and unit.kind in ("depth", "level")
        fix = NEEDS_AREA if is_runoff else offer_choices(name, USUAL_NAMES[quantity])
        raise DataError(f"{quote(name)} is not a unit of {quantity}. {fix}")
    return unit.size


_DURATION_PART = r"(\d{1,15}(?:\.\d{0,40})?|\.\d{1,40})\s*([a-z]+)\s*"


_IN_CALENDAR_STEPS = re.compile(
    r"(\d{1,15}(?:\.\d{0,40})?|\.\d{1,40})?\s*(?:(months?|monthly|mo)|dekad(?:s|al)?)"
)


class CalendarDuration(Fraction):
    """The seconds of a duration that was written in months or dekads, each of mean length."""

    __slots__ = ()


def calendar_of(duration: float | Fraction | None) -> str | None:
    """The "month" or "dekad" that a duration is best counted in, if it was written in either."""
    if not isinstance(duration, CalendarDuration):
        return None
    is_in_dekads = duration % MEAN_SECONDS["month"] and not duration % MEAN_SECONDS["dekad"]
    return "dekad" if is_in_dekads else "month"


def parse_duration(text: str) -> Fraction:
    """Parse text such as `15min`, `2.3 h`, `1h30m` or `2 months` to an exact number of seconds."""
    plain = text.strip().lower()
    if found := _IN_CALENDAR_STEPS.fullmatch(plain):
        mean = MEAN_SECONDS["month" if found[2] else "dekad"]
        return CalendarDuration(Fraction(found[1] or 1) * mean)
    if re.fullmatch(f"(?:{_DURATION_PART})+", plain):
        parts = re.findall(_DURATION_PART, plain)
        # A capital M is months in pandas and in ISO 8601.
        sizes = SECONDS if text.strip().endswith("M") else SECONDS | {"m": SECONDS["min"]}
        if all(unit in sizes for _, unit in parts):
            return sum((Fraction(count) * sizes[unit] for count, unit in parts), Fraction())
    if re.fullmatch(rf"[\d.\s]*(?:m|{_CALENDAR})", plain):
        raise DataError(
            f"{quote(text)} is not a duration. Write calendar months and years in months, as in "
            '"1 month" or "12 months", and others as "15min", "2h" or "1d"'
        )
    raise DataError(
        f'{quote(text)} is not a duration. Write one such as "15min", "2h" or "1d", or one that '
        'follows the calendar, such as "1 month" or "1 dekad"'
    )


def duration_text(seconds: float | Fraction, calendar: str | None = None) -> str:
    """Write a duration: in months or dekads if `calendar` names them, or if it was written so."""
    if calendar := calendar or calendar_of(seconds):
        count = float(seconds / MEAN_SECONDS[calendar])
        return f"{count:.15g} {calendar}" + "s" * (count != 1)
    for unit in ("d", "h", "min"):
        if seconds and seconds % SECONDS[unit] == 0:
            return f"{int(seconds // SECONDS[unit])}{unit}"
    return f"{float(seconds):.15g}s"
