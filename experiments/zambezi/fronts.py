"""Fronts of `basin` rules, beside the published fronts and the published policies."""

import time
from collections import Counter
from dataclasses import replace

import numpy as np

from experiments.zambezi import published
from experiments.zambezi.published import CASE, OBJECTIVES, hypervolume
from jaxde import reservoir
from jaxde.reservoir.outcome import Simulator
from jaxde.reservoir.rules.applying import policy_of
from jaxde.reservoir.water.passage import Limits

SEEDS, EVALUATIONS = range(5), 200_000


def score_published(case) -> None:
    rule, (policies, theirs) = published.make_rule(), published.read_policies()
    simulator = Simulator(case, None, Limits.HELD)
    runs = [simulator.run(policy_of(case, replace(rule, parameters={"v": v}))) for v in policies]
    ours = np.array([[run.measures[name] for name in OBJECTIVES] for run in runs])
    broken = Counter(f"{one.node}'s {one.limit}" for run in runs for one in run.breaches)
    print("Published fronts:", *(f"{hypervolume(one):.3f}" for one in published.read_fronts()))
    print(f"The {len(runs)} policies as published: {hypervolume(theirs):.3f}")
    print(f"In jaxde's model: {hypervolume(ours):.3f}, and they break {dict(broken)}")
    print("Their objectives move by a median of", np.median(np.abs(ours / theirs - 1), axis=0))
    print("Their best values:", ours.min(axis=0))


def report() -> None:
    case, volumes = reservoir.load_case(CASE), []
    score_published(case)
    print("| Seed | Hypervolume | Points | Feasible | Best of each objective | Seconds |")
    for seed in SEEDS:
        start = time.perf_counter()
        front = reservoir.pareto(case, OBJECTIVES, rule="basin", max_evals=EVALUATIONS, seed=seed)
        seconds, values = time.perf_counter() - start, front.values
        volumes.append(hypervolume(values))
        best = ", ".join(f"{value:.4g}" for value in values.min())
        print(
            f"| {seed} | {volumes[-1]:.3f} | {len(values)} | {front.feasible} | {best} "
            f"| {seconds:.0f} |",
            flush=True,
        )
        for name in OBJECTIVES if seed == SEEDS[0] else ():
            print(f"Best for {name}:", front.schedule(values[name].idxmin()))
    print(f"Median hypervolume: {np.median(volumes):.3f}")
