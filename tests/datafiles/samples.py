"""Small cases, and one hydrograph in the many forms that people save it in."""

import csv
import io
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta

import openpyxl
import pytest
from hypothesis import strategies as st

from jaxde.reservoir.case import CaseError

HOURLY = {"step": "1h"}


def reservoir(name="upper", **keys):
    basics = {"inflow": [9, 15, 24], "initial_storage": 800, "max_storage": 1000, "max_release": 50}
    return {"name": name, **basics, **keys}


def case_of(*reservoirs, **keys):
    units = {"flow": "m3/s", "volume": "MCM", "level": "m"}
    return {
        "units": units,
        "period": HOURLY,
        "reservoir": list(reservoirs or [reservoir()]),
        **keys,
    }


def forecast_case(forecast, period=None, **keys):
    """A lake with a forecast and, unless it is given, no inflow."""
    return case_of(reservoir(**{"inflow": None, "forecast": forecast} | keys), period=period)


def issues(case, node=0):
    """Each issue's members, by its step."""
    return {issue.step: issue.flows.tolist() for issue in case.nodes[node].forecast.issues}


def inflow(case):
    return case.nodes[0].inflow.tolist()


def hourly(*values, start=datetime(2020, 8, 29), step=timedelta(hours=1), head="time,flow"):
    rows = (f"{start + at * step:%Y-%m-%d %H:%M},{value}" for at, value in enumerate(values))
    return "\n".join([head, *rows]) + "\n"


@contextmanager
def refused(*parts):
    """The block raises a CaseError of one line that holds every part."""
    with pytest.raises(CaseError) as caught:
        yield
    message = str(caught.value)
    assert "\n" not in message
    for part in parts:
        assert part in message


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _hec(time):
    if (time.hour, time.minute) == (0, 0):
        return [f"{time - timedelta(days=1):%d%b%Y} 2400"]
    return [f"{time:%d%b%Y %H%M}"]


def _formatted(*formats):
    return lambda time: [time.strftime(one) for one in formats]


STAMPS = {
    "iso": _formatted("%Y-%m-%dT%H:%M:%S"),
    "iso with a space": _formatted("%Y-%m-%d %H:%M"),
    "iso with an offset": _formatted("%Y-%m-%dT%H:%M:%S+05:30"),
    "iso in UTC": _formatted("%Y-%m-%dT%H:%M:%S.000Z"),
    "year first": _formatted("%Y/%m/%d %H:%M"),
    "day first": _formatted("%d/%m/%Y %H:%M"),
    "day first with dots": _formatted("%d.%m.%Y %H:%M:%S"),
    "day first, two columns": _formatted("%d-%m-%Y", "%H:%M"),
    "month first": lambda time: [f"{time.month}/{time.day}/{time.year} {time.hour}:{time:%M}"],
    "month first, 12 hours": _formatted("%m/%d/%y %I:%M:%S %p"),
    "month first, two columns": _formatted("%m/%d/%Y", "%I:%M %p"),
    "month name": _formatted("%d-%b-%Y %H:%M"),
    "month name first": _formatted("%B %d, %Y %I:%M %p"),
    "weekday": _formatted("%a, %d %b %Y %H:%M:%S"),
    "hec": _hec,
    "cdec": _formatted("%Y%m%d %H%M"),
    "cdec, two columns": _formatted("%Y%m%d", "%H%M"),
    "digits": _formatted("%Y%m%d%H%M"),
    "digits with seconds": _formatted("%Y%m%d%H%M%S"),
    "digits with a slash": _formatted("%Y%m%d/%H%M"),
    "parts": _formatted("%Y", "%m", "%d", "%H:%M"),
    "serial": lambda time: [f"{(time - datetime(1899, 12, 30)) / timedelta(days=1):.6f}"],
}
NUMBERS = {
    "plain": lambda value: f"{value:.2f}",
    "exponent": lambda value: f"{value:.9E}",
    "grouped": lambda value: f"{value:,.2f}",
    "decimal comma": lambda value: f"{value:.2f}".replace(".", ","),
    "grouped by dots": lambda value: f"{value:,.2f}".translate(str.maketrans(",.", ".,")),
    "grouped by spaces": lambda value: f"{value:,.2f}".translate(str.maketrans(",.", "\xa0,")),
    "grouped by apostrophes": lambda value: f"{value:,.2f}".replace(",", "'"),
}
PREAMBLES = {
    "none": [],
    "comments": [['# Gauge 12, left bank; 5" pipe'], ["#"], ["# retrieved 2021-03-04 10:00"]],
    "title": [["Zufluss zur Talsperre Möhne"], []],
    "details": [["Station:", "2104"], ["Area:", "89.2"], ["Exported:", "2021-03-04"], []],
}

# Where a file may state its unit.
STATEMENTS = ["nowhere", "heading", "row", "column", "comment", "title", "detail", "footer", "code"]


@dataclass
class Saved:
    """A hydrograph, and how it is saved."""

    times: list
    values: list
    stamp: str = "iso"
    number: str = "plain"
    separator: str = ","
    encoding: str = "utf-8"
    line_end: str = "\n"
    preamble: str = "none"
    header: bool = True
    unit: str = "m³/s"
    stated: str = "nowhere"
    order: str = "oldest first"
    blank_row: bool = False
    ragged: bool = False
    quoted: bool = False
    total: bool = False

    def rows(self):
        """The rows above the data, and the data."""
        write_stamp, write_number = STAMPS[self.stamp], NUMBERS[self.number]
        pairs = zip(self.times, self.values, strict=True)
        data = [[*write_stamp(time), write_number(value)] for time, value in pairs]
        names = ["Year", "Month", "Day", "Time"] if self.stamp == "parts" else ["Date", "Time"]
        names = [*names[: len(data[0]) - 1], " Débit "]
        code = {"cfs": "00060", "m³/s": "30208"}[self.unit]
        head = {
            "comment": [[f"# Discharge in {self.unit}"]],
            "title": [[f"Flood of 1997 ({self.unit})"], []],
            "detail": [["Units:", self.unit], []],
        }.get(self.stated, []) + PREAMBLES[self.preamble]
        if self.stated == "column":
            names, data = [*names, "UoM"], [[*row, self.unit] for row in data]
        names[-1] = {"heading": f"Débit [{self.unit}]", "code": f"01_{code}"}.get(
            self.stated, names[-1]
        )
        if self.header or self.stated in ("heading", "row", "code"):
            head.append(names)
        if self.stated == "row":
            head.append([*[""] * (len(names) - 1), self.unit])
        if self.ragged:
            data[1].append("estimated")
        orders = {"newest first": data[::-1], "shuffled": data[1::2] + data[::2]}
        return head, orders.get(self.order, data)

    def content(self, damage=None):
        head, data = self.rows()
        if damage:
            damage(data)
        if self.blank_row:
            data.insert(2, [])
        if self.total:
            data.append(["Total", NUMBERS[self.number](sum(self.values))])
        if self.stated == "footer":
            data += [[], [f"All values are in {self.unit}"]]
        if self.encoding == "xlsx":
            return workbook(Flood=head + data)
        return self._text(head + data).replace("\n", self.line_end).encode(self.encoding)

    def line(self, time, value):
        return self._text([[*STAMPS[self.stamp](time), NUMBERS[self.number](value)]]).rstrip("\n")

    def _text(self, rows):
        if self.separator == " ":
            return "".join("  ".join(row) + "\n" for row in rows)
        text = io.StringIO()
        quoting = csv.QUOTE_ALL if self.quoted else csv.QUOTE_MINIMAL
        writer = csv.writer(text, delimiter=self.separator, lineterminator="\n", quoting=quoting)
        writer.writerows(rows)
        return text.getvalue()

    def keys(self):
        """The settings that a user would be asked for, if the times alone do not tell."""
        order = {"day f": True, "month": False}.get(self.stamp[:5])
        keys = {"day_first": order if max(time.day for time in self.times) <= 12 else None}
        if self.stamp == "serial" and self.order == "shuffled":
            keys["time_column"] = 1
        # With no heading, 1000 on each of several days could as well be a value.
        daily = self.times[1] - self.times[0] == timedelta(days=1)
        spaced = self.separator == " " and self.encoding != "xlsx"
        apart = self.stamp == "cdec, two columns" or (spaced and self.stamp in ("cdec", "hec"))
        if apart and daily and self.times[0].hour > 9 and (spaced or not self.header):
            keys["time_column"] = [1, 2]
        return keys


FORMS = {
    "stamp": list(STAMPS),
    "number": list(NUMBERS),
    "separator": [",", ";", "\t", "|", " "],
    "stated": STATEMENTS,
    "order": ["oldest first", "newest first", "shuffled"],
    "encoding": ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "xlsx"],
    "line_end": ["\n", "\r\n", "\r", "\r\r\n"],
    "preamble": list(PREAMBLES),
    **{
        flag: [False, True]
        for flag in (
            "header",
            "blank_row",
            "ragged",
            "quoted",
            "total",
        )
    },
}


@st.composite
def saved_hydrographs(draw):
    start = datetime(1960, 1, 1) + timedelta(hours=draw(st.integers(0, 80 * 8760)))
    step = timedelta(minutes=draw(st.sampled_from([15, 60, 360, 1440])))
    # From -50.00 to 250,000.00, clear of the codes for a missing value.
    values = draw(st.lists(st.integers(-5000, 25_000_000), min_size=3, max_size=30))
    times = [start + at * step for at in range(len(values))]
    form = {key: draw(st.sampled_from(options)) for key, options in FORMS.items()}
    return Saved(times, [value / 100 for value in values], **form)
