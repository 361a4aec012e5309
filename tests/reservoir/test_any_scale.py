"""The exact solver, from a brook into a great lake to a great river through a pond."""

import numpy as np
import pytest

from jaxde.reservoir import load_case
from jaxde.reservoir.solving.exact import optimum_of
from tests.reservoir import plain


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def drawn(seed):
    """A case whose limits are set around a known schedule, and that schedule.

    In a fifth of them, one lake must end a little fuller than all the water there is can make it.
    """
    random = np.random.default_rng(seed)
    count, steps = random.integers(1, 4), random.integers(2, 50)
    kind = str(random.choice(["weighted", "weighted", "peak", "benefit"]))
    names = [*(f"r{at}" for at in range(count)), "town"]
    case = {
        "units": {"flow": "m3/s", "volume": "MCM"},
        "period": {"step": "1h"},
        "objective": {"kind": kind},
        "reservoir": [],
        "control_point": [{"name": "town", "inflow": [log_uniform(random, 0.01, 1e5)] * steps}],
    }
    known = {}
    for at, name in enumerate(names[:-1]):
        flow, capacity = log_uniform(random, 0.01, 1e5), log_uniform(random, 0.1, 1e5)
        node = {
            "name": name,
            "inflow": (flow * random.uniform(0.5, 1, steps)).tolist(),
            "initial_storage": capacity * random.uniform(0.3, 0.7),
            "max_storage": capacity,
            "turbine_capacity": flow * random.choice([0, 0.3, 2]),
            "initial_release": flow,
            "benefit": random.uniform(0, 5, steps).tolist(),
            "downstream": str(random.choice(names[at + 1 :])),
            "lag": f"{random.integers(0, 4)}h",
        }
        if random.random() < 0.3:
            node["muskingum"] = {"k": "2h", "x": 0.2}
        if random.random() < 0.8:
            node["target_storage"] = random.choice([node["initial_storage"], capacity * 0.6])
        case["reservoir"].append(node)
    for node in case["reservoir"]:
        name, capacity = node["name"], node["max_storage"]
        # With no releases of its own, a node passes what reaches it.
        passed = plain.series(case, known)[name][0][:steps]
        most = min(0.2 * capacity / plain.MCM / (steps + 10), 0.3 * passed.min())
        known[name] = passed + random.uniform(-most, most, steps)
    for node in case["reservoir"]:
        release, storage = plain.series(case, known)[node["name"]]
        node["max_release"] = max(release.max(), log_uniform(random, 0.01, 1e5))
        node["max_storage"] = max(node["max_storage"], storage.max())
        if random.random() < 0.4:
            node["final_storage"] = storage[steps - 1]
        if random.random() < 0.4:
            change = np.abs(np.diff(release, prepend=node["initial_release"])).max()
            node["max_rise"] = node["max_fall"] = change * random.uniform(1, 2)
    if random.random() < 0.6:
        peak = plain.series(case, known)["town"][0].max()
        case["control_point"][0]["max_flow"] = peak * (1 + log_uniform(random, 1e-4, 1))
    if random.random() < 0.2:
        head = case["reservoir"][0]
        gained = plain.MCM * sum(head["inflow"]) * (1 + log_uniform(random, 0.01, 1))
        head["final_storage"] = head["max_storage"] = head["initial_storage"] * 1.000001 + gained
        return case, None
    return case, known


def assert_answered(seed):
    keys, known = drawn(seed)
    case = load_case(keys)
    optimum = optimum_of(case)
    if known is None:
        assert optimum.infeasible, (seed, optimum.reason)
        return
    assert optimum.value is not None, (seed, optimum.reason)
    releases = plain.by_name(case, optimum.releases)
    assert plain.worst_excess(keys, releases) < 2e-11, seed
    reached, other = (plain.objective(keys, one) for one in (releases, known))
    assert reached == pytest.approx(optimum.value, rel=1e-7, abs=1e-12 * other), seed
    sign = -1 if keys["objective"]["kind"] == "benefit" else 1
    assert sign * optimum.value <= sign * other + 1e-9 * other, seed


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 500, 100))
def test_it_gives_an_optimum_or_a_proof_that_there_is_none(first):
    for seed in range(first, first + 100):
        assert_answered(seed)
