"""Routing, the run-out and the objectives in plain NumPy, from a case's mapping alone.

The mapping's nodes come upstream first, with a step of one hour and flows in m³/s.
"""

import math

import numpy as np

MCM = 3600 / 1e6


def hours(text):
    return float(text.removesuffix("h"))


def travel(node):
    spread = math.ceil(3 * hours(node["muskingum"]["k"]) - 1e-9) if "muskingum" in node else 0
    return int(hours(node.get("lag", "0h"))) + spread


def nodes_of(case):
    nodes = {node["name"]: node for node in (*case["reservoir"], *case.get("control_point", ()))}

    def depth(node):
        return 1 + depth(nodes[node["downstream"]]) if "downstream" in node else 0

    return sorted(nodes.values(), key=depth, reverse=True)


def run_out(case, name):
    """The longest journey to a node that passes through no reservoir."""
    journeys = [
        travel(node) + (0 if "initial_storage" in node else run_out(case, node["name"]))
        for node in nodes_of(case)
        if node.get("downstream") == name
    ]
    return max(journeys, default=0)


def routed(node, flow):
    before = node.get("initial_release", node.get("initial_flow", 0))
    flow = np.append(np.full(int(hours(node.get("lag", "0h"))), before), flow)[: len(flow)]
    if "muskingum" not in node:
        return flow
    k, x = hours(node["muskingum"]["k"]), node["muskingum"]["x"]
    out, last_in, last_out = [], before, before
    for now in flow:
        held = k * (x * last_in + (1 - x) * last_out) + (last_in + now - last_out) / 2
        last_in, last_out = now, (held - k * x * now) / (k * (1 - x) + 0.5)
        out.append(last_out)
    return np.array(out)


def series(case, releases):
    """Each node's release and storage, through the period and its own run-out."""
    nodes, found = nodes_of(case), {}
    steps = len(nodes[0]["inflow"])
    longest = steps + max(run_out(case, node["name"]) for node in nodes)

    def held(values):
        return np.pad(np.broadcast_to(values, steps), (0, longest - steps), "edge").astype(float)

    arriving = {node["name"]: held(node["inflow"]) for node in nodes}
    for node in nodes:
        name = node["name"]
        release = held(releases[name]) if name in releases else arriving[name]
        storage = node.get("initial_storage", 0) + MCM * np.cumsum(arriving[name] - release)
        own = steps + run_out(case, name)
        found[name] = release[:own], storage[:own]
        if "downstream" in node:
            arriving[node["downstream"]] += routed(node, release)
    return found


def worst_excess(case, releases):
    """The most by which a limit is passed, as a share of all the water that can reach its node."""
    flows, worst, water = series(case, releases), 0.0, {}
    for node in nodes_of(case):
        name, steps = node["name"], len(node["inflow"])
        release, storage = flows[name]

        def limit(key, default, length=steps, node=node, steps=steps):
            values = np.broadcast_to(node.get(key, default), steps)
            return np.pad(values, (0, length - steps), "edge")

        excess = [release - limit("max_flow", np.inf, len(release))]
        if name in releases:
            gated, last = release[:steps], storage[steps - 1]
            change = np.diff(gated, prepend=node.get("initial_release", 0))
            excess += [
                (storage - limit("max_storage", np.inf, len(storage))) / MCM,
                (limit("min_storage", 0) - storage[:steps]) / MCM,
                [abs(last - node.get("final_storage", last)) / MCM],
                gated - limit("max_release", np.inf),
                limit("min_release", 0) - gated,
                change - limit("max_rise", np.inf),
                -change - limit("max_fall", np.inf),
            ]
        own = np.abs(node["inflow"]).sum() + node.get("initial_storage", 0) / MCM
        water[name] = water.get(name, 0) + own
        below = node.get("downstream")
        water[below] = water.get(below, 0) + water[name]
        worst = max(worst, np.concatenate(excess).max() / water[name])
    return worst


def objective(case, releases):
    flows, kind, total = series(case, releases), case["objective"]["kind"], 0.0
    if kind == "peak":
        watched = case.get("control_point") or case["reservoir"]
        return max(flows[node["name"]][0].max() for node in watched)
    for node in case["reservoir"]:
        steps = len(node["inflow"])
        release, storage = (values[:steps] for values in flows[node["name"]])
        if kind == "benefit":
            total += MCM * release @ node["benefit"]
            continue
        spill = MCM * np.maximum(release - node.get("turbine_capacity", 0), 0)
        distance = storage - node.get("target_storage", storage)
        total += 100 * spill @ spill + np.geomspace(1e-6, 1e4, steps) @ distance**2
    return total


def by_name(case, x):
    """A decision vector of the loaded `case` as releases by name."""
    rows = np.reshape(x, (len(case.reservoirs), -1))
    return {reservoir.name: row for reservoir, row in zip(case.reservoirs, rows, strict=True)}
