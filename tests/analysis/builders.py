"""Studies and schedules made by hand, so that these tests compile nothing."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jaxde.reservoir.case import Case, ControlPoint, Reservoir, Scoring, Units
from jaxde.reservoir.schedule import Schedule

RUN = ("problem", "algorithm", "seed")
TOLERANCES = np.logspace(2, -8, 21)
AWKWARD_NAMES = ["<b>x</b>", "$_%$", "[red]:smile:", "=1+1", "_a|b\\", "水库 सागर", "a\x1b[2J\nb"]
# For tests of other things, whose made-up values lie below their optimum.
BEATS_THE_OPTIMUM = pytest.mark.filterwarnings("ignore:.*the stated optimum")


def final_values(fun, *, problems=None, algorithms=None, optimum=None, maximize=None, **variables):
    """A Dataset of `fun` over (problem, algorithm, seed), or over the last two for one problem."""
    arrays = {name: np.array(values, ndmin=3) for name, values in {"fun": fun, **variables}.items()}
    shape = arrays["fun"].shape
    coords = {
        "problem": problems or [f"p{index}" for index in range(shape[0])],
        "algorithm": algorithms or [f"a{index}" for index in range(shape[1])],
        "seed": np.arange(shape[2]),
    }
    for name, value in {"optimum": optimum, "maximize": maximize}.items():
        if value is not None:
            coords[name] = ("problem", np.broadcast_to(value, shape[:1]))
    return xr.Dataset({name: (RUN, values) for name, values in arrays.items()}, coords)


def long_frame(samples):
    """A row for each run, from `{problem: {algorithm: values}}`."""
    rows = [
        (problem, algorithm, seed, value)
        for problem, own in samples.items()
        for algorithm, values in own.items()
        for seed, value in enumerate(values)
    ]
    return pd.DataFrame(rows, columns=[*RUN, "fun"])


def study(problems=2, algorithms=3, seeds=12, *, names=None, problem_names=None, **attrs):
    """Runs whose gap falls exponentially, faster for later algorithms, to an optimum of 10."""
    algorithms = len(names) if names else algorithms
    problems = len(problem_names) if problem_names else problems
    shape = (problems, algorithms, seeds)
    speed = np.linspace(6, 12, algorithms)[:, None] + np.random.default_rng(0).normal(size=shape)
    evals = np.arange(1, 51) * 200
    gap = 50 * np.exp(-speed[..., None] * evals / evals[-1])
    hit = np.ceil(np.log(50 / TOLERANCES) / speed[..., None] * evals[-1]).clip(1)
    runs = final_values(
        10 + 10 * gap[..., -1],
        problems=problem_names,
        algorithms=names,
        optimum=10.0,
        maximize=False,
        violation=np.zeros(shape),
        nfev=np.full(shape, evals[-1]),
        status=np.zeros(shape, np.int8),
    )
    runs["history"] = ((*RUN, "evals"), 10 + 10 * gap)
    runs["first_hit"] = ((*RUN, "tolerance"), np.where(hit <= evals[-1], hit, -1).astype(np.int32))
    runs = runs.assign_coords(
        evals=evals,
        tolerance=TOLERANCES,
        variables=("problem", np.full(problems, 25)),
        family=("algorithm", [f"f{index // 5}" for index in range(algorithms)]),
    )
    return runs.assign_attrs(max_evals=10_000, **attrs)


def schedule(reservoirs=1, points=0, steps=24, *, times=None, names=None, note="", **limits):
    """Each reservoir passes a wave, less its peak, and is limited to a release of 90."""
    times = pd.RangeIndex(steps) if times is None else times
    steps = len(times)
    names = names or [f"n{index}" for index in range(reservoirs + points)]
    inflow = 20 + 100 * np.sin(np.linspace(0, np.pi, steps)) ** 2
    release = np.minimum(inflow, 80)
    series = {
        "min_storage": 90,
        "max_storage": 102,
        "target_storage": 101,
        "turbine_capacity": 0,
        "min_release": 0,
        "max_release": 90,
        "max_rise": np.inf,
        "max_fall": np.inf,
        **limits,
    }
    absent = ("final_storage", "benefit", "elevation", "outlet_capacity", "spillway", "hydropower")
    fields = {
        **dict.fromkeys(absent),
        **{
            name: np.full(steps, value, float) if np.isscalar(value) else value
            for name, value in series.items()
        },
    }
    nodes, tables = [], []
    for index, name in enumerate(names):
        common = {"name": name, "inflow": inflow, "reach": None, "initial_outflow": None}
        columns = {"time": times, "node": name, "inflow": inflow}
        if index < reservoirs:
            nodes.append(Reservoir(**common, initial_storage=100.0, **fields))
            storage = 100 + 0.0036 * np.cumsum(inflow - release)
            columns |= {"release": release, "turbine": 0.0, "spill": release, "storage": storage}
        else:
            nodes.append(ControlPoint(**common, max_flow=np.full(steps, 130.0)))
            columns["release"] = inflow
        tables.append(pd.DataFrame(columns))
    case = Case(
        name="made up",
        note=note,
        units=Units("m3/s", "MCM", "m", 1, 1e6, 1),
        step=timedelta(hours=1),
        times=times,
        nodes=tuple(nodes),
        objective=Scoring(),
    )
    return Schedule(case, pd.concat(tables).sort_index(kind="stable"), 1.0, ())
