"""Synthetic basins in which each node draws each key for itself, and their case files.

A basin is drawn in SI units, for `balance.py`. Its limits are put around one schedule, so it is
feasible. `written` gives the same basin in any units and order, each series in a form of its own.
"""

import csv
from datetime import datetime, timedelta
from itertools import count, product

import numpy as np
import openpyxl

from tests.reservoir import balance

FOOT = 0.3048
SIZES = {
    "flow": {"m3/s": 1.0, "cfs": FOOT**3, "ML/d": 1e3 / balance.DAY},
    "volume": {"MCM": 1e6, "acre-ft": 43_560 * FOOT**3, "GL": 1e6},
    "level": {"m": 1.0, "ft": FOOT},
    "depth": {"m/d": 1.0, "ft/d": FOOT, "mm/d": 1e-3},
    "area": {"km2": 1e6, "ha": 1e4, "acres": 43_560 * FOOT**2},
}
UNITS = {
    "si": {"flow": "m3/s", "volume": "MCM", "level": "m"},
    "us": {"flow": "cfs", "volume": "acre-ft", "level": "ft"},
}
NEEDS = {"benefit": "benefit", "energy": "hydropower", "shortage": "demand"}
STEPS, GAP, ZONE = 12, 5, "+05:30"
AS_THEY_ARE = ("x", "efficiency", "share", "return_share", "capacity", "exponent")
MONTH = 365.2425 * balance.DAY / 12
# Each calendar's mean step, and a start that brings the February of a leap year into the period.
CALENDARS = {"month": (MONTH, datetime(2019, 12, 1)), "dekad": (MONTH / 3, datetime(2020, 1, 21))}
MEASURED = {**dict.fromkeys(balance.FLOWS, "flow"), "storage": "volume", "level": "level"}
MEASURED |= {"energy": None, "power": None}
OF_FAILURES = ("reliability", "resilience", "vulnerability")
STATISTICS = ("sum", "mean", "min", "max", "last", "p0", "p37.5", "p100", *OF_FAILURES)


def quantity_of(key):
    if key in ("evaporation", "benefit", "area", "tailwater"):
        return {"evaporation": "depth", "benefit": "price", "tailwater": "level"}.get(key, key)
    return {"storage": "volume", "level": "level"}.get(key.rpartition("_")[2], "flow")


class Series:
    """Rows as a file would hold them, the way they are to be written, and what they then mean."""

    def __init__(self, random, basin, key, quantity, size, swing):
        forms = ["constant", "list", "values", "values", "file", "file"]
        self.form = random.choice(forms + ["yearly", "monthly"] * ("start" in basin))
        self.quantity = quantity
        # The first inflow says how many steps there are.
        if key == "inflow" and not basin["nodes"] and self.form not in forms[1:]:
            self.form = "list"
        steady = self.form == "constant" or (self.form == "yearly" and basin["step"] != balance.DAY)
        is_record = self.form in ("values", "file") and key not in ("inflow", "evaporation")
        self.instantaneous = is_record and random.random() < 0.3
        self.rows = size + swing * random.random(1 if steady else STEPS + 1) * np.ones(STEPS + 1)
        if self.form == "monthly":
            self.values = self.rows[[start.month - 1 for start in balance.starts(basin, STEPS)]]
            self.rows = self.rows[:12]
            return
        self.rows[GAP] = (self.rows[GAP - 1] + self.rows[GAP + 1]) / 2
        if not self.instantaneous:
            self.rows = self.values = self.rows[:-1]
        elif quantity in ("volume", "level"):
            self.values = self.rows[1:]
        else:
            self.values = (self.rows[1:] + self.rows[:-1]) / 2


class _Drawing:
    def __init__(self, seed, is_linear):
        self.is_linear = is_linear
        self.random = random = np.random.default_rng(seed)
        self.basin = {
            "steps": STEPS,
            "step": int(random.choice([3600, 21_600, 86_400])),
            "nodes": [],
        }
        self.basin |= {"seed": seed, "zoned": self.maybe(0.3), "measures": {}}
        # By the seed, so that a few basins in a row have each kind of step.
        if calendar := {1: "month", 3: "dekad"}.get(seed[0] % 5):
            step, start = CALENDARS[calendar]
            self.basin |= {"calendar": calendar, "step": step, "start": start}
            self.basin["per_step"] = seed[0] % 10 > 5
        elif self.maybe(0.7):
            self.basin["start"] = datetime(2019, 12, 26)
        if self.maybe(0.3):
            self.basin["run_out"] = int(random.integers(0, 4))
        self.releases = {}

    def maybe(self, chance=0.5):
        return self.random.random() < chance

    def between(self, low, high):
        return self.random.uniform(low, high)

    def choose(self, options):
        return options[self.random.integers(len(options))]

    def series(self, node, key, size, swing):
        series = Series(self.random, self.basin, key, quantity_of(key), size, swing)
        node[key], node["as written"][key] = series.values, series

    def storage(self, lake, which, size, swing=None):
        """A number or a series, as a storage or as a level."""
        key, table = f"{which}_storage", lake.get("elevation")
        if table and self.maybe(0.4):
            low, high = balance.level(lake, [size, size + (swing or 0)])
            if swing is None:
                lake["as written"][f"{which}_level"] = low
            else:
                self.series(lake, f"{which}_level", low, high - low)
            lake[key] = np.interp(lake.pop(f"{which}_level", low), table["level"], table["storage"])
        elif swing is None:
            lake[key] = lake["as written"][key] = size
        else:
            self.series(lake, key, size, swing)

    def numbers(self, node, **keys):
        node |= keys
        node["as written"] |= keys

    def lag(self, node, flow):
        if self.maybe():
            self.numbers(node, lag=int(self.random.integers(1, 3)))
            if self.maybe():
                self.numbers(node, in_transit=flow * self.random.uniform(0.7, 1.2, node["lag"]))

    def river(self, node, below, flow):
        if self.maybe():
            self.series(node, "demand", 0.6 * flow, 0.8 * flow)
        if self.maybe(0.3):
            self.numbers(node, initial_inflow=0.4 * flow)
        if below and self.maybe(0.8):
            self.numbers(node, downstream=self.choose(below))
            self.lag(node, flow)
            if self.maybe(0.35):
                reach = {"k": self.choose([0.75, 1.5]), "x": self.between(0, 0.3)}
                state = {"initial_outflow": flow, "initial_inflow": 0.8 * flow}
                self.numbers(node, muskingum=reach | self.some_of(state))

    def some_of(self, keys, chance=0.5):
        return {key: value for key, value in keys.items() if self.maybe(chance)}

    def withdrawal(self, name, source, below, flow):
        """One that takes about this flow. If it is not decided, it may want more than there is."""
        tap = {"as written": {}}
        self.numbers(tap, **{"name": name, "from": source})
        for key in self.choose([["demand"], ["capacity"], ["demand", "capacity"]]):
            self.series(tap, key, 0.5 * flow, flow)
        if self.maybe(0.4):
            self.numbers(tap, decided=True)
            self.releases[name] = balance.most_of(tap) * self.random.uniform(0.2, 0.6, STEPS)
        if below and self.maybe(0.7):
            self.numbers(tap, to=self.choose(below), **self.some_of({"return_share": 0.4}))
            self.lag(tap, 0.5 * flow)
        self.numbers(tap, **self.some_of({"initial_flow": 0.7 * flow}, 0.4))
        return tap

    def plants(self, lake, flow):
        plants = []
        for _ in range(self.choose([1, 1, 2, 3])):
            tail = self.between(90, 112)
            table = {"flow": np.array([0, 0.7, 2]) * flow, "level": tail + np.array([0, 1, 1.5])}
            plant = {"tailwater": table if self.maybe() else tail}
            # In MW, about what half the flow gives at the usual head.
            caps = {"turbine_capacity": 0.4 * flow, "capacity": 0.004 * flow * (114 - tail)}
            if "turbine_capacity" not in lake:
                plant |= dict([self.choose(list(caps.items()))])
            plants.append(plant | self.some_of(caps | {"efficiency": 0.8, "share": 0.3}, 0.4))
        self.numbers(lake, hydropower=plants if len(plants) > 1 else plants[0])

    def rating(self, lake, key, storage, flow):
        by_level = "elevation" in lake and self.maybe()
        across = {"level": balance.level(lake, storage)} if by_level else {"storage": storage}
        self.numbers(lake, **{key: across | {"flow": flow}})

    def works(self, lake, flow):
        full = lake["full"] = self.between(15, 40) * flow * self.basin["step"]
        if self.maybe(0.7):
            rows = int(self.random.integers(2, 7))
            storage = np.linspace(0.05 * self.maybe(0.2), 1, rows) * full
            level = 100 + 20 * (storage / full) ** self.between(0.5, 1)
            area = {"area": full / 20 * np.sort(self.random.uniform(0.3, 1.5, rows))}
            self.numbers(lake, elevation={"storage": storage, "level": level} | self.some_of(area))
            if self.maybe(0.6) and not self.is_linear:
                self.series(lake, "evaporation", -0.002 * self.maybe(0.2), 0.015)
        self.storage(lake, "initial", self.between(0.4, 0.6) * full)
        if self.maybe(0.35) and not self.is_linear:
            storage = np.array([self.between(0.4, 0.6), 0.8, 0.95]) * full
            self.rating(lake, "spillway", storage, np.array([0, 0.8, 2.5]) * flow)
        ungated = "spillway" in lake and self.maybe(0.25) and bool(self.basin["nodes"])
        release = self.releases[lake["name"]] = (
            flow * self.random.uniform(0.8, 1, STEPS) * (not ungated)
        )
        if not ungated:
            self.gates(lake, release, flow)
        if self.maybe(0.6):
            self.series(lake, "turbine_capacity", 0.5 * flow, 0.5 * flow)
        if "elevation" in lake and self.maybe(0.6):
            self.plants(lake, flow)
        if self.maybe():
            self.series(lake, "benefit", 1e-6, 2e-6)
        if self.maybe():
            self.storage(lake, "target", self.between(0.3, 0.6) * full, 0.1 * full)

    def gates(self, lake, release, flow):
        if self.maybe(0.4) and not self.is_linear:
            storage = np.array([0.06, 0.15, 0.9]) * lake["full"]
            self.rating(lake, "outlet_capacity", storage, np.array([0, 1.2, 4]) * flow)
        if "outlet_capacity" not in lake or self.maybe():
            self.series(lake, "max_release", self.between(1.1, 4) * flow, 0.3 * flow)
        if self.maybe(0.4):
            self.series(lake, "min_release", 0.1 * flow, 0.3 * flow)
        ramps = [key for key in ("max_rise", "max_fall") if self.maybe(0.3)]
        for key in ramps:
            self.series(lake, key, 0.3 * flow, 0.5 * flow)
        if ramps or self.maybe():
            self.numbers(lake, initial_release=release[0])

    def limits(self, node, own):
        if balance.is_town(node) and self.maybe(0.6):
            most = own["release"].max()
            self.series(node, "max_flow", self.between(1.02, 1.5) * most, 0.1 * most)
        if not balance.is_lake(node):
            return
        storage, full = own["storage"], node["full"]
        if not {"elevation", "spillway"} & node.keys() or self.maybe(0.6):
            self.storage(node, "max", storage.max() + self.between(0.01, 0.1) * full, 0.03 * full)
        if self.maybe(0.6):
            self.storage(node, "min", storage.min() - self.between(0.01, 0.1) * full, -0.03 * full)
        if self.maybe(0.2):
            self.storage(node, "final", storage[STEPS - 1])
        elif self.maybe(0.4):
            self.storage(node, "min_final", storage[STEPS - 1] - 0.01 * full)

    def measure(self, name, of, statistic, found):
        """A measure whose target lies among the values in `found`, or None if no node has any."""
        each = {
            node["name"]: series[:STEPS]
            for node in self.basin["nodes"]
            if (series := balance.series_of(node, found[node["name"]], of)) is not None
        }
        if not each:
            return None
        measure, at = {"as written": {}}, list(each)
        self.numbers(measure, name=name, of=of, statistic=statistic)
        if self.maybe(0.7):
            at = list(self.some_of(each)) or at[:1]
            self.numbers(measure, at=at[0] if len(at) == 1 else at[::-1])
        is_judged = self.maybe() or (statistic in OF_FAILURES and of != "shortfall")
        if (is_judged or of == "shortfall") and self.maybe(0.4):
            self.numbers(measure, relative=True)
        elif self.maybe(0.3):
            self.numbers(measure, scale=self.between(0.5, 2))
        scale, quantity = measure.get("scale", 1), None if "scale" in measure else MEASURED[of]

        def target(key, values):
            usual = scale * (np.abs(values).mean() or 1)
            swing = usual * (0.02 if of == "level" else 0.6)
            return Series(self.random, self.basin, key, quantity, usual - swing / 2, swing)

        drawn = {"price": Series(self.random, self.basin, "price", None, 1, 2)}
        drawn = self.some_of(drawn, 0.3)
        if is_judged and self.maybe():
            drawn["target"] = target("target", sum(each[node] for node in at))
        elif is_judged:
            targets = measure["as written"]["targets"] = {n: target("target", each[n]) for n in at}
            measure["targets"] = {node: series.values for node, series in targets.items()}
        measure["as written"] |= drawn
        measure |= {key: series.values for key, series in drawn.items()}
        others = {"exponent": self.choose([1.5, 2]) if is_judged else 2, "maximize": self.maybe()}
        sides = {"side": self.choose(["below", "above", "both"])} if is_judged else {}
        self.numbers(measure, **self.some_of(others, 0.3), **self.some_of(sides, 0.7))
        return measure

    def measures(self, found):
        for name in ("first", "second", "third"):
            of, statistic = self.choose(list(MEASURED)), self.choose(STATISTICS)
            if measure := self.measure(name, of, statistic, found):
                value = balance.measured(self.basin, found, measure)
                room = 0.3 * abs(value) + 0.01
                bounds = {"at_least": value - room, "at_most": value + room}
                if statistic in ("reliability", "resilience"):
                    bounds = {key: min(max(bound, 0), 1) for key, bound in bounds.items()}
                self.numbers(measure, **self.some_of(bounds, 0.25))
                self.basin["measures"][name] = measure

    def found(self):
        return balance.simulated(self.basin, self.releases, is_total=False)

    def drawn(self):
        basin, random = self.basin, self.random
        kinds = [
            "lake",
            *random.permutation(
                ["lake"] * random.integers(1, 3) + ["town"] * random.integers(0, 4)
            ),
        ]
        names = [
            f"{kind} {letter}"
            for kind, letter in zip(kinds, random.permutation(list("abcdef")), strict=False)
        ]
        arriving = dict.fromkeys(names, 0.0)
        for at, name in enumerate(names):
            node = {"name": name, "as written": {"name": name}}
            if not arriving[name] or self.maybe(0.6):
                size = self.between(10, 300)
                self.series(node, "inflow", 0.3 * size, 1.4 * size)
            flow = arriving[name] + np.mean(node.get("inflow", 0))
            taps, part = [], flow * (0.2 if name.startswith("lake") else 0.3)
            for user in ("farms", "works")[: self.choose([0, 0, 0, 1, 2])]:
                taps.append(self.withdrawal(f"{user} of {name}", name, names[at + 1 :], part))
                if "to" in taps[-1]:
                    arriving[taps[-1]["to"]] += 0.7 * part * taps[-1].get("return_share", 1)
            flow -= 0.7 * part * len(taps)
            self.river(node, names[at + 1 :], flow)
            if name.startswith("lake"):
                self.works(node, flow)
            elif self.maybe():
                self.numbers(node, initial_flow=0.9 * flow)
            if "downstream" in node:
                arriving[node["downstream"]] += flow
            basin["nodes"] += [node, *taps]
        # First the floors, since they hold withdrawals back.
        for town in filter(balance.is_town, basin["nodes"]):
            if self.maybe():
                least = self.found()[town["name"]]["inflow"].min()
                self.series(town, "min_flow", 0.5 * least, 0.4 * least)
        found = self.found()
        for node in basin["nodes"]:
            self.limits(node, found[node["name"]])
        self.measures(found := self.found())
        basin["objective"] = {
            "kind": self.choose(kinds_of(basin)) if self.maybe(0.8) else "weighted"
        }
        if basin["objective"]["kind"] == "weighted":
            weights = {
                "spill_weight": 3.0,
                "first_storage_weight": 0.1,
                "last_storage_weight": 50.0,
            }
            weights |= {"penalty_weight": 1e5, "limits": "penalty"}
            basin["objective"] |= {key: value for key, value in weights.items() if self.maybe()}
        if self.maybe():
            basin["wetter"] = basin["nodes"][0]["inflow"] * 1.1
        basin["as drawn"] = found
        lakes = filter(balance.is_lake, basin["nodes"])
        fits = all(np.max(lake.get("max_storage", 0)) <= lake["full"] for lake in lakes)
        return basin if fits and max(balance.excesses(basin, found).values()) < 1e-9 else None


def basin_of(seed, *, with_every_measure=False, is_linear=False):
    """A basin. With every measure, it has one of each statistic, and of each series that it has.

    One that is linear has no evaporation, spillway or outlet table.
    """
    drawings = (_Drawing([seed, attempt], is_linear) for attempt in count())
    drawing = next(one for one in drawings if one.drawn())
    found = drawing.basin["as drawn"]
    for of, statistic in product(MEASURED, STATISTICS) if with_every_measure else ():
        if measure := drawing.measure(f"{statistic} of {of}", of, statistic, found):
            drawing.basin["measures"][measure["name"]] = measure
    return drawing.basin


def kinds_of(basin):
    has = {key for node in basin["nodes"] for key in node}
    possible = (kind for kind, key in NEEDS.items() if key in has)
    return ["weighted", "peak", *possible, *basin["measures"]]


def wetter(basin):
    """The basin under its scenario."""
    first, *others = basin["nodes"]
    return basin | {"nodes": [first | {"inflow": basin["wetter"]}, *others]}


def units_of(basin, units):
    own = UNITS[units]
    return own | {"flow": f"{own['volume']}/{basin['calendar']}"} if basin.get("per_step") else own


def size_of(basin, units, quantity):
    """Of the case's own unit of a quantity, in SI units."""
    own = UNITS[units]
    if quantity is None:
        return 1
    if quantity == "price":
        return 1 / size_of(basin, units, "volume")
    if quantity == "flow" and basin.get("per_step"):
        return size_of(basin, units, "volume") / basin["step"]
    return SIZES[quantity][f"{own['level']}/d" if quantity == "depth" else own[quantity]]


def size_of_value(basin, units, name):
    """Of the unit of an objective or a measure, in SI units."""
    flow, measure = size_of(basin, units, "flow"), basin["measures"].get(name)
    if measure is None:
        return flow ** {"peak": 1, "shortage": 2}.get(name, 0)
    if measure["statistic"] in ("reliability", "resilience") or measure.get("relative"):
        return 1
    # A scale is written so that it turns the series into SI units.
    size = 1 if "scale" in measure else size_of(basin, units, MEASURED[measure["of"]])
    carried = size_of(basin, units, "volume") / flow if balance.is_volume(measure) else 1
    return size ** measure.get("exponent", 1) * carried


class _Writing:
    def __init__(self, basin, units, folder):
        self.basin, self.units, self.folder = basin, units, folder
        self.random, self.files = np.random.default_rng([*basin["seed"], 1]), count()
        self.flow_unit = units_of(basin, units)["flow"]

    def maybe(self, chance=0.5):
        return self.random.random() < chance

    def size(self, quantity):
        return size_of(self.basin, self.units, quantity)

    def duration(self, steps):
        if calendar := self.basin.get("calendar"):
            return f"{steps:g} {calendar}s"
        return f"{steps * self.basin['step'] / 60:g}min"

    def converted(self, values, quantity, setting, has_steps=False):
        """The values in some unit. One for each step may be in a unit that varies with its days."""
        basin, sizes = self.basin, SIZES.get(quantity, {})
        if quantity == "flow" and basin.get("per_step"):
            lengths = balance.days(basin, STEPS) * balance.DAY / basin["step"]
            sizes = {name: size * lengths for name, size in sizes.items() if has_steps}
        if quantity in ("flow", "depth") and has_steps and (calendar := basin.get("calendar")):
            per_step = {
                "flow": {f"GL/{calendar}": 1e6 / balance.seconds(basin, STEPS)},
                "depth": {f"mm/{calendar}": 1e-3 / balance.days(basin, STEPS)},
            }
            sizes = sizes | per_step[quantity]
        if quantity != "area" and (not sizes or self.maybe()):
            return np.asarray(values) / self.size(quantity), {}
        unit = str(self.random.choice(list(sizes)))
        return np.asarray(values) / sizes[unit], {setting: unit}

    def file(self, columns):
        keys, rows = {}, list(zip(*columns.values(), strict=True))
        headings = list(columns)
        if self.maybe(0.3):
            keys["where"], headings = {"site": "ours"}, ["site", *headings]
            rows = [(site, *row) for site in ("theirs", "ours") for row in rows]
        path = self.folder / f"{self.units}-{next(self.files)}"
        if self.maybe(0.25):
            book = openpyxl.Workbook()
            sheet = book.create_sheet("record")
            for row in (headings, *rows):
                sheet.append(row)
            book.save(path := path.with_suffix(".xlsx"))
            return keys | {"file": str(path), "sheet": "record"}
        keys |= {"separator": ";", "decimal": ","} if self.maybe(0.3) else {}
        keys |= {"encoding": "utf-16-le"} if self.maybe(0.2) else {}
        with (path := path.with_suffix(".csv")).open(
            "w", encoding=keys.get("encoding"), newline=""
        ) as file:
            cells = (
                [str(cell).replace(".", keys.get("decimal", ".")) for cell in row] for row in rows
            )
            csv.writer(file, delimiter=keys.get("separator", ",")).writerows([headings, *cells])
        return keys | {"file": str(path)}

    def series(self, series):
        if series.form in ("constant", "list"):
            rows = series.rows / self.size(series.quantity)
            return rows.tolist() if series.form == "list" else float(rows[0])
        has_steps = series.form in ("values", "file") and not series.instantaneous
        rows, keys = self.converted(series.rows, series.quantity, "unit", has_steps)
        keys |= {"label": "drawn"} if self.maybe(0.2) else {}
        if series.form == "monthly":
            return keys | {"monthly": rows.tolist()}
        times = balance.starts(self.basin, len(rows)) if "start" in self.basin else []
        if series.form == "yearly":
            days = (f"{time:%m-%d}" for time in times)
            return keys | {"yearly": dict(zip(days, rows.tolist(), strict=True))}
        keys |= {"instantaneous": True} if series.instantaneous else {}
        is_even = "calendar" not in self.basin
        if has_gap := is_even and self.maybe(0.3):
            rows[GAP], keys = -77.0, keys | {"missing": [-77], "fill_gaps": self.duration(1)}
        if series.form == "values":
            return keys | {"values": rows.tolist()}
        if self.basin.get("calendar") == "month" and has_steps and self.maybe(0.3):
            months = {
                f"{time:%b}": [row, row] for time, row in zip(times, rows.tolist(), strict=True)
            }
            keys |= {"timezone": ZONE} if self.basin["zoned"] else {}
            return keys | self.file({"Year": [2018, 2019]} | months) | {"water_year": "starts"}
        columns = {}
        if times and self.maybe(0.8):
            # A volume a month is no mean of days' values.
            is_total = "/month" in (unit := keys.get("unit", self.flow_unit)) or "/dekad" in unit
            if not (has_gap or series.instantaneous or is_total or self.maybe()):
                rows = rows.repeat(2 if is_even else balance.days(self.basin, STEPS).astype(int))
                apart = timedelta(seconds=self.basin["step"] / 2 if is_even else balance.DAY)
                times = [times[0] + at * apart for at in range(len(rows))]
                keys |= {"average": True}
            keys |= {"day_first": True} if self.maybe() else {}
            keys |= {"time_column": "time"} if self.maybe() else {}
            keys |= {"timezone": ZONE} if self.basin["zoned"] else {}
            style = "%d/%m/%Y" if "day_first" in keys else "%Y-%m-%d"
            columns["time"] = [f"{time:{style} %H:%M}" for time in times]
        columns |= {"other": (2 * rows + 0.5).tolist(), "wanted": rows.tolist()}
        return keys | self.file(columns) | {"column": "wanted"}

    def table(self, table):
        keys, columns = {}, {}
        for key, values in table.items():
            values, unit = self.converted(values, quantity_of(key), f"{key}_unit")
            keys, columns[key] = keys | unit, values.tolist()
        if self.maybe(0.4):
            named = table if self.maybe() else table.keys() & {"area"}
            return keys | self.file(columns) | {key: key for key in named}
        return keys | columns

    def value(self, key, value):
        if isinstance(value, str | bool):
            return value
        if isinstance(value, Series):
            return self.series(value)
        if isinstance(value, list):
            return [self.value(key, part) for part in value]
        if isinstance(value, dict):
            if key in ("elevation", "spillway", "outlet_capacity", "tailwater"):
                return self.table(value)
            return {inner: self.value(inner, part) for inner, part in value.items()}
        if key in ("lag", "k"):
            return self.duration(value)
        if key in AS_THEY_ARE:
            return value
        return (np.asarray(value) / self.size(quantity_of(key))).tolist()

    def measure(self, measure):
        keys = self.value("", measure["as written"])
        size = size_of_value(self.basin, self.units, measure["name"])
        keys |= {key: float(measure[key] / size) for key in ("at_least", "at_most") if key in keys}
        if "scale" in keys:
            keys["scale"] = measure["scale"] * self.size(MEASURED[measure["of"]])
        return keys

    def case(self, backwards):
        basin = self.basin
        period = {"step": basin.get("calendar") or self.duration(1)}
        if "start" in basin:
            times, zone = balance.starts(basin, STEPS), ZONE * basin["zoned"]
            ends = {"start": 0, "end": -1} if self.maybe() else {"start": 0}
            period |= {key: times[at].isoformat() + zone for key, at in ends.items()}
        if "run_out" in basin:
            period["run_out"] = self.duration(basin["run_out"])
        case = {"format": 1, "name": "drawn", "note": "It is synthetic."} if self.maybe() else {}
        case |= {
            "units": units_of(basin, self.units),
            "period": period,
            "objective": basin["objective"],
        }
        # The withdrawals from one node keep their order, which says who takes first.
        places = {node["name"]: place for place, node in enumerate(basin["nodes"])}
        for node in sorted(
            basin["nodes"], key=lambda one: places[one.get("from", one["name"])], reverse=backwards
        ):
            section = "reservoir" if balance.is_lake(node) else "control_point"
            section = "withdrawal" if balance.is_withdrawal(node) else section
            case.setdefault(section, []).append(self.value("", node["as written"]))
        if basin["measures"]:
            case["measure"] = list(map(self.measure, basin["measures"].values()))
        if "wetter" in basin:
            inflow = (basin["wetter"] / self.size("flow")).tolist()
            changed = {basin["nodes"][0]["name"]: {"inflow": inflow}}
            case["scenario"] = [{"name": "as drawn"}, {"name": "wetter", **changed}]
        return case


def forecasts_of(basin):
    """For some nodes, the members' flows by the step of their issue, up to the period's end."""
    random = np.random.default_rng([*basin["seed"], 2])
    # With a forecast and no inflow, a node's water would be unknown to all but `advise`.
    rivers = [node for node in basin["nodes"] if "inflow" in node]
    steps, members = ((0,), 1) if random.random() < 0.3 else ((0, GAP), 2)
    return {
        node["name"]: {step: random.uniform(5, 50, (members, STEPS - step)) for step in steps}
        for node in rivers
        if random.random() < 0.5
    }


class _ForecastWriting(_Writing):
    """It has draws and files of its own, so that forecasts change nothing else in a basin."""

    def __init__(self, basin, units, folder):
        super().__init__(basin, units, folder)
        self.random, self.files = np.random.default_rng([*basin["seed"], 3]), count(1000)

    def forecast(self, issues):
        basin, flat = self.basin, np.concatenate(list(issues.values()), axis=1)
        is_dated = "start" in basin
        times = balance.starts(basin, STEPS + 1) if is_dated else range(STEPS + 1)
        keys = {"label": "drawn"} if self.maybe(0.3) else {}
        keys |= {"timezone": ZONE} if is_dated and basin["zoned"] else {}
        keys["unit"] = self.flow_unit
        if self.maybe(0.3):
            rows = {step: flows / self.size("flow") for step, flows in issues.items()}
            if self.maybe():
                keys["instantaneous"] = True
                rows = {step: _readings_of(flows) for step, flows in rows.items()}
            return keys | {"values": {str(times[step]): one.tolist() for step, one in rows.items()}}
        keys |= {"day_first": True} if is_dated and self.maybe() else {}
        keys |= {"time_column": "time"} if self.maybe() else {}
        keys |= {"average": True, "missing": [-77], "fill_gaps": "1h"} if self.maybe() else {}
        style = "%d/%m/%Y %H:%M" if "day_first" in keys else "%Y-%m-%d %H:%M"
        texts = [f"{time:{style}}" if is_dated else time for time in times]
        columns = {
            "issued": [texts[step] for step in issues for _ in range(step, STEPS)],
            "time": [texts[at] for step in issues for at in range(step, STEPS)],
        }
        if len(flat) == 1 and is_dated:
            keys |= {"issued": times[0], "column": "m0"}
            del columns["issued"]
        members = {f"m{at}": row.tolist() for at, row in enumerate(flat / self.size("flow"))}
        return keys | self.file(columns | members)


def _readings_of(means):
    """Readings at the steps' ends, of which each two in a row have these means."""
    readings = [means[:, 0]]
    for mean in means.T:
        readings.append(2 * mean - readings[-1])
    return np.transpose(readings)


def written(basin, units, backwards, folder):
    """The basin as the keys of a case file, whose data files are put in `folder`."""
    case = _Writing(basin, units, folder).case(backwards)
    writing, forecasts = _ForecastWriting(basin, units, folder), forecasts_of(basin)
    for node in (*case.get("reservoir", ()), *case.get("control_point", ())):
        if issues := forecasts.get(node["name"]):
            node["forecast"] = writing.forecast(issues)
    return case
