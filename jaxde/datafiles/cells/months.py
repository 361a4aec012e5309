"""The names of the months in the main European languages, and labels such as Jan 1986."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection

# Each month's spellings, January's first. The first letters of any of them stand for it too.
_NAMES = {
    "English": "january february march april may june july august september october november "
    "december",
    "French": "janvier février mars avril mai juin juillet août septembre octobre novembre "
    "décembre",
    "German": "januar/jänner februar/feber märz/maerz/mrz april mai juni juli august september "
    "oktober november dezember",
    "Spanish": "enero febrero marzo abril mayo junio julio agosto septiembre/setiembre octubre "
    "noviembre diciembre",
    "Portuguese": "janeiro fevereiro março abril maio junho julho agosto setembro outubro "
    "novembro dezembro",
    "Italian": "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre "
    "novembre dicembre",
    "Dutch": "januari februari maart/mrt april mei juni juli augustus september oktober november "
    "december",
    "Scandinavian": "januari februari mars/marts april maj/mai juni juli augusti september "
    "oktober november december/desember",
    "Romanian": "ianuarie februarie martie aprilie mai iunie iulie august septembrie octombrie "
    "noiembrie decembrie",
    "Polish": "styczeń/stycznia luty/lutego marzec/marca kwiecień/kwietnia maja czerwiec/czerwca "
    "lipiec/lipca sierpień/sierpnia wrzesień/września października listopada grudzień/grudnia",
    "Czech": "leden/ledna února březen/března duben/dubna květen/května červen/června/čvn "
    "červenec/července/čvc srpen/srpna září říjen/října listopadu prosinec/prosince",
    # Some of its names are those of other months in Polish and Czech.
    "Croatian": "siječanj/siječnja veljača/veljače ožujak/ožujka travanj/travnja svibanj/svibnja "
    "lipanj/lipnja srpanj/srpnja kolovoza rujan/rujna listopada studeni/studenoga prosinac/"
    "prosinca",
    "Russian": "январь/января февраль/февраля марта апрель/апреля май/мая июнь/июня июль/июля "
    "августа сентябрь/сентября октябрь/октября ноябрь/ноября декабрь/декабря",
}
ENGLISH = _NAMES["English"].title().split()


def _strip_accents(name: str) -> str:
    letters = unicodedata.normalize("NFD", name.lower())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _index_spellings() -> dict[str, dict[str, int]]:
    """Map each spelling to its month in each language where it means one, unlike French jui."""
    found: dict[str, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
    for language, names in _NAMES.items():
        for month, spellings in enumerate(names.split(), start=1):
            for name in spellings.split("/"):
                for start in (name[:end] for end in range(3, len(name) + 1)):
                    found[start][language].add(month)
                    found[_strip_accents(start)][language].add(month)
    # It is also the start of July's name.
    found["červen"]["Czech"] = found["cerven"]["Czech"] = {6}
    return {
        name: {language: min(months) for language, months in meant.items() if len(months) == 1}
        for name, meant in found.items()
    }


def _build_pattern(names: Collection[str]) -> str:
    """Build a pattern for the names that tries each letter once, so that many cost little."""
    rests = defaultdict(set)
    for name in filter(None, names):
        rests[name[0]].add(name[1:])
    options = [first + _build_pattern(rest) for first, rest in sorted(rests.items())]
    return f"(?:{'|'.join(options)}){'?' * ('' in names)}" if options else ""


_MEANINGS = _index_spellings()
MONTH_NAME = _build_pattern(_MEANINGS)
_NAME, FULL_YEAR = r"(?P<month>[^\W\d_]{3,})\.?", r"(?P<year>[12]\d{3})"
_LABELS = [
    re.compile(rf"{form}(?:[-_ ]?d(?:ekad)? ?(?P<dekad>[123]))?")
    for form in (
        rf"{FULL_YEAR}(?:[-/_ 年]|-?m|(?=\d\d))(?P<month>\d\d?)(?:月|-00)?",
        rf"(?P<month>\d\d?)[-/.]{FULL_YEAR}",
        rf"{_NAME}(?: de |[-/,' ]*)(?P<year>[12]\d{{3}}|\d\d)",
        rf"{FULL_YEAR}[-/ ]?{_NAME}",
    )
]


def match_label(cell: str) -> re.Match[str] | None:
    """Match the year, month and any dekad of a label. What stands for the month may be none."""
    return next(filter(None, (form.fullmatch(cell.lower()) for form in _LABELS)), None)


def names_month(cell: str) -> bool:
    """Whether a cell is a month's name, or a label such as 1986-01."""
    month = label["month"] if (label := match_label(cell)) else cell.lower()
    return month in _MEANINGS or bool(label and month.isdecimal() and 1 <= int(month) <= 12)


def month_numbers(names: Collection[str]) -> dict[str, int]:
    """The month of each lower-case name that is beyond doubt, in the language that most are in."""
    meanings = {name: _MEANINGS.get(name, {}) for name in names}
    known = {language: sum(language in one for one in meanings.values()) for language in _NAMES}
    likeliest = [language for language, count in known.items() if count == max(known.values())]
    months = {
        name: {meant[language] for language in likeliest if language in meant} or {*meant.values()}
        for name, meant in meanings.items()
    }
    return {name: min(found) for name, found in months.items() if len(found) == 1}
