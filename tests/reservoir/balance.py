"""The manual's water model in plain NumPy and SI units. It imports nothing of jaxde's.

A basin is a dict of the case file's keys, with its nodes upstream first and its step in seconds.
If it has a `calendar`, that step is the mean one. If its flows are volumes `per_step`, they are
held as the flows that would carry those volumes in a step of mean length.
"""

import math
from datetime import timedelta
from itertools import groupby

import numpy as np
from scipy.optimize import brentq

DAY = 86_400
FIRST_DAYS = {"month": (1,), "dekad": (1, 11, 21)}
FLOWS = ("inflow", "flow", "release", "spill", "shortfall")


def is_lake(node):
    return "initial_storage" in node


def is_withdrawal(node):
    return "from" in node


def is_town(node):
    return not is_lake(node) and not is_withdrawal(node)


def below(node):
    return node.get("to", node.get("downstream"))


def starts(basin, count):
    if "calendar" not in basin:
        return [basin["start"] + timedelta(seconds=at * basin["step"]) for at in range(count)]
    every_day = (basin["start"] + timedelta(at) for at in range(31 * count))
    return [day for day in every_day if day.day in FIRST_DAYS[basin["calendar"]]][:count]


def days(basin, count):
    if "calendar" not in basin:
        return np.full(count, basin["step"] / DAY)
    return np.array([span.days for span in np.diff(starts(basin, count + 1))], float)


def seconds(basin, count):
    """What each step's flow is multiplied by to give its volume."""
    return np.full(count, basin["step"]) if basin.get("per_step") else days(basin, count) * DAY


def level(lake, storage):
    return np.interp(storage, lake["elevation"]["storage"], lake["elevation"]["level"])


def rating(lake, key, storage):
    if (table := lake.get(key)) is None:
        return 0 * storage
    if "level" in table:
        return np.interp(level(lake, storage), table["level"], table["flow"])
    return np.interp(storage, table["storage"], table["flow"])


def layer(lake, storage, depth):
    """The area times the depth, or else that of each slice of the table times its part."""
    storages, levels = lake["elevation"]["storage"], lake["elevation"]["level"]
    if "area" in lake["elevation"]:
        return depth * np.interp(storage, storages, lake["elevation"]["area"])
    edges, top = np.r_[-np.inf, levels[1:-1], np.inf], level(lake, storage)
    parts = np.clip(top, edges[:-1], edges[1:]) - np.clip(top - depth, edges[:-1], edges[1:])
    return parts @ (np.diff(storages) / np.diff(levels))


def run_outs(basin):
    travel, passed_on = {node["name"]: 0 for node in basin["nodes"]}, {}
    for node in basin["nodes"]:
        name = node["name"]
        if is_withdrawal(node):
            travel[name] = passed_on[node["from"]]
        passed_on[name] = 0 if is_lake(node) else travel[name]
        if to := below(node):
            spread = math.ceil(3 * node["muskingum"]["k"]) if "muskingum" in node else 0
            travel[to] = max(travel[to], passed_on[name] + node.get("lag", 0) + spread)
    return {name: own and basin.get("run_out", own) for name, own in travel.items()}


def through_reach(node, flow, before, spans):
    share, lag = node.get("return_share", 1), node.get("lag", 0)
    on_its_way = node.get("in_transit", [share * before] * lag)
    volumes = [
        on_its_way[at] * spans[at] if at < lag else share * flow[at - lag] * spans[at - lag]
        for at in range(len(flow))
    ]
    if (reach := node.get("muskingum")) is None:
        return volumes / spans
    k, x = reach["k"], reach["x"]
    last_in = reach.get("initial_inflow", before) * spans[0]
    out = [reach.get("initial_outflow", before) * spans[0]]
    for now in volumes:
        held = k * (x * last_in + (1 - x) * out[-1]) + (last_in + now - out[-1]) / 2
        last_in = now
        out.append((held - k * x * now) / (k * (1 - x) + 0.5))
    return out[1:] / spans


def value_at(node, key, at, default=0.0):
    """A series' value in a step. The last holds for ever."""
    series = np.ravel(node.get(key, default))
    return series[min(at, len(series) - 1)]


def most_of(tap):
    return np.minimum(tap.get("demand", np.inf), tap.get("capacity", np.inf))


def takes_of(taps, spare, at, steps, releases):
    takes = []
    for tap in taps:
        wanted = np.broadcast_to(
            releases[tap["name"]] if tap.get("decided") else most_of(tap), steps
        )
        if tap.get("decided") and at < steps:
            takes.append(wanted[at])
        else:
            takes.append(max(min(wanted[min(at, steps - 1)], spare - sum(takes)), 0))
    return takes


def through_lake(basin, lake, taps, inflow, releases, is_total):
    rows, takes, storage = [], [], lake["initial_storage"]
    given, steps, count = releases[lake["name"]], basin["steps"], len(inflow)
    for at, (step, length) in enumerate(
        zip(seconds(basin, count), days(basin, count), strict=True)
    ):
        start, depth = storage, value_at(lake, "evaporation", at) * length
        water = start + inflow[at] * step
        lost = min(layer(lake, start, depth), max(water, 0)) if depth else 0

        def spilt(end, start=start):
            return (rating(lake, "spillway", start) + rating(lake, "spillway", end)) / 2

        floor = value_at(lake, "min_storage", at)
        if at >= steps - 1:
            floor = max(floor, lake.get("final_storage", 0), lake.get("min_final_storage", 0))
        spare = (water - lost - floor) / step - spilt(floor) - value_at(lake, "min_release", at)
        takes.append(takes_of(taps, spare, at, steps, releases))
        water -= lost + sum(takes[-1]) * step
        if is_total and at < steps:
            storage = water - given[at] * step
            gated = given[at] - spilt(storage)
        else:
            gated = given[at] if at < steps else gated
            water -= gated * step
            lowest = water - step * rating(lake, "spillway", np.float64(1e30)) - 1
            storage = brentq(
                lambda end, w=water, s=step: end + spilt(end) * s - w, lowest, water + 1
            )
        rows.append((start, storage, gated, gated + spilt(storage), lost / step))
    names = "start", "storage", "gated", "release", "evaporation"
    return dict(zip(names, np.transpose(rows), strict=True)), takes


def through_plants(basin, lake, own):
    """The flow through all the turbines, and their energy and power."""
    count, plants = len(own["gated"]), np.ravel(lake.get("hydropower", []))
    unlimited = np.max(gates_of(lake)[1]) if len(plants) else 0.0
    room = [value_at(lake, "turbine_capacity", at, unlimited) for at in range(count)]
    offered, hours = np.minimum(own["gated"], room), 24 * days(basin, count)
    if not len(plants):
        return {"turbine": offered}
    shares = [plant["share"] for plant in plants if "share" in plant]
    equal = (1 - sum(shares)) / max(len(plants) - len(shares), 1)
    turbine, energy = 0, 0
    for plant in plants:
        tail = plant["tailwater"]
        if isinstance(tail, dict):
            tail = np.interp(own["release"], tail["flow"], tail["level"])
        head = np.maximum((level(lake, own["start"]) + own["level"]) / 2 - tail, 0)
        yields = (
            plant.get("efficiency", 0.9) * 1000 * 9.80665 * head * seconds(basin, count) / 3.6e9
        )
        flow = np.minimum(
            plant.get("share", equal) * offered, plant.get("turbine_capacity", np.inf)
        )
        too_much = yields * flow > (most := plant.get("capacity", np.inf) * hours)
        flow[too_much] = most[too_much] / yields[too_much]
        turbine, energy = turbine + flow, energy + yields * flow
    return {"turbine": turbine, "energy": energy, "power": energy / hours}


def took_before(tap):
    return tap.get("initial_flow", np.ravel(most_of(tap))[0] if "demand" in tap else 0.0)


def simulated(basin, releases, is_total=True):
    """Each node's series through the period and the longest run-out."""
    steps, found = basin["steps"], {}
    length = steps + max(run_outs(basin).values())
    arriving = {
        node["name"]: np.array([value_at(node, "inflow", at) for at in range(length)])
        for node in basin["nodes"]
    }
    earlier = dict.fromkeys(arriving, 0.0)
    for node in basin["nodes"]:
        name = node["name"]
        taps = [tap for tap in basin["nodes"] if tap.get("from") == name]
        own = found[name] = {"inflow": arriving[name], "release": arriving[name]}
        if is_lake(node):
            series, takes = through_lake(basin, node, taps, own["inflow"], releases, is_total)
            own |= series
            if "elevation" in node:
                own["level"] = level(node, own["storage"])
            own |= through_plants(basin, node, own)
            own["spill"] = own["release"] - own["turbine"]
            spilling = rating(node, "spillway", node["initial_storage"])
            before = node.get("initial_release", value_at(node, "min_release", 0) + spilling)
        elif is_withdrawal(node):
            takes, before = [], took_before(node)
        else:
            spare = [flow - value_at(node, "min_flow", at) for at, flow in enumerate(own["inflow"])]
            takes = [takes_of(taps, spare[at], at, steps, releases) for at in range(length)]
            own["release"] = own["inflow"] - np.sum(takes, axis=1)
            before = value_at(node, "inflow", 0) + earlier[name]
            before = node.get("initial_flow", max(before - sum(map(took_before, taps)), 0))
        for place, tap in enumerate(taps):
            arriving[tap["name"]] = np.array(takes)[:, place]
        if "demand" in node:
            own["shortage"] = np.maximum(node["demand"] - own["release"][:steps], 0)
        if to := below(node):
            flow = through_reach(node, own["release"], before, seconds(basin, length))
            arriving[to] = arriving[to] + flow
            before *= node.get("return_share", 1)
            earlier[to] += node.get("muskingum", {}).get("initial_outflow", before)
    return found


def top_of(lake, key):
    table = lake[key]
    if "storage" in table:
        return table["storage"][-1]
    return np.interp(table["level"][-1], lake["elevation"]["level"], lake["elevation"]["storage"])


def gates_of(lake):
    widest = lake["outlet_capacity"]["flow"][-1] if "outlet_capacity" in lake else 0.0
    return lake.get("min_release", 0.0), lake.get("max_release", widest)


def excesses(basin, found):
    """For each node, the most by which it passes a limit, as a flow."""
    steps, worst = basin["steps"], {}
    step, tapped = seconds(basin, steps), {node.get("from") for node in basin["nodes"]}
    for node, late in zip(basin["nodes"], run_outs(basin).values(), strict=True):
        own = found[node["name"]]

        def above(series, limit, late=late):
            return series[: steps + late] - np.pad(np.broadcast_to(limit, steps), (0, late), "edge")

        if is_lake(node):
            gated, storage, (least, most) = own["gated"][:steps], own["storage"], gates_of(node)
            tops = [top_of(node, key) for key in ("elevation", "spillway") if key in node]
            change = np.diff(gated, prepend=node.get("initial_release", 0))
            each = [
                above(storage, node.get("max_storage", min(tops, default=0)))
                / seconds(basin, steps + late),
                (node.get("min_storage", 0) - storage[:steps]) / step,
                [
                    abs(storage[steps - 1] - node.get("final_storage", storage[steps - 1]))
                    / step[-1]
                ],
                [(node.get("min_final_storage", -np.inf) - storage[steps - 1]) / step[-1]],
                least - gated,
                gated - most,
                change - node.get("max_rise", np.inf),
                -change - node.get("max_fall", np.inf),
            ]
            if "outlet_capacity" in node:
                each.append(gated - rating(node, "outlet_capacity", own["start"][:steps]))
        elif is_withdrawal(node):
            each = [own["release"][:steps] - most_of(node)]
        else:
            least = node.get("min_flow", 0 if node["name"] in tapped else -np.inf)
            each = [
                above(own["release"], node.get("max_flow", np.inf)),
                least - own["release"][:steps],
            ]
        worst[node["name"]] = np.concatenate(each).max()
    return worst


def objective(basin, found, kind):
    """In SI units, but for the paper's sum, which is in MCM. `spill` and `target` are its terms."""
    steps, nodes, late = basin["steps"], basin["nodes"], run_outs(basin)
    step = seconds(basin, steps)
    if kind in basin["measures"]:
        return measured(basin, found, basin["measures"][kind])
    if kind == "peak":
        watched = [node["name"] for node in [*filter(is_town, nodes)] or filter(is_lake, nodes)]
        return max(found[name]["release"][: steps + late[name]].max() for name in watched)
    if kind == "shortage":
        return sum(np.mean(own["shortage"] ** 2) for own in found.values() if "shortage" in own)
    weights, total = basin["objective"], 0.0
    ends = weights.get("first_storage_weight", 1e-6), weights.get("last_storage_weight", 1e4)
    for lake in filter(is_lake, nodes):
        own = {key: series[:steps] for key, series in found[lake["name"]].items()}
        spill = np.sum((own["spill"] * step / 1e6) ** 2)
        distance = (own["storage"] - lake.get("target_storage", own["storage"])) / 1e6
        target = np.geomspace(*ends, steps) @ distance**2
        total += {
            "benefit": np.sum(lake.get("benefit", 0) * own["release"] * step),
            "energy": np.sum(own.get("energy", 0)),
            "weighted": weights.get("spill_weight", 100) * spill + target,
            "spill": spill,
            "target": target,
        }[kind]
    return total


def series_of(node, own, of):
    """The series that a measure means, or None if the node has none."""
    if of == "flow":
        return None if is_lake(node) else own["release"]
    return own.get("shortage" if of == "shortfall" else of)


def is_volume(measure):
    is_plain = measure.get("exponent", 1) == 1 and not measure.get("relative")
    return measure["statistic"] == "sum" and measure["of"] in FLOWS and is_plain


def measured(basin, found, measure):
    steps, nodes = basin["steps"], {node["name"]: node for node in basin["nodes"]}
    each = {name: series_of(node, found[name], measure["of"]) for name, node in nodes.items()}
    able = [name for name, series in each.items() if series is not None]
    at = np.ravel(measure.get("at", list(measure.get("targets", able))))
    rows = measure.get("scale", 1) * np.array([each[name][:steps] for name in at])
    if "target" in measure:
        rows, wanted = rows.sum(axis=0, keepdims=True), [measure["target"]]
    elif "targets" in measure:
        wanted = [measure["targets"][name] for name in at]
    else:
        wanted = [nodes[name].get("demand", 1) for name in at]
    wanted = np.array([np.broadcast_to(series, steps) for series in wanted])
    if {"target", "targets"} & measure.keys():
        sides = {"below": wanted - rows, "above": rows - wanted, "both": np.abs(rows - wanted)}
        rows = np.maximum(sides[measure.get("side", "below")], 0)
    fails = rows.sum(axis=0) > 1e-9 * np.abs(wanted).max()
    if measure.get("relative"):
        rows = np.divide(rows, wanted, out=0 * rows, where=wanted != 0)
        fails &= rows.sum(axis=0) > 0
    values = (rows ** measure.get("exponent", 1)).sum(axis=0) * measure.get("price", 1)
    values *= seconds(basin, steps) if is_volume(measure) else 1
    return statistic_of(measure["statistic"], values, fails)


def statistic_of(name, values, fails):
    if name == "reliability":
        return np.mean(~fails)
    if name == "resilience":
        after_failing = fails[1:][fails[:-1]]
        return np.mean(~after_failing) if len(after_failing) else 1.0
    if name == "vulnerability":
        runs = groupby(range(len(values)), fails.__getitem__)
        return np.mean([values[list(run)].max() for failed, run in runs if failed] or [0.0])
    if name.startswith("p"):
        return np.percentile(values, float(name[1:]))
    return values[-1] if name == "last" else getattr(np, name)(values)
