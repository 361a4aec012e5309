"""Is `tune` as good as Optuna, with as many runs? python -m experiments.tuning

Each tuner gets the same space and runs, and never sees the optimum. What it chooses is scored on
seeds that neither saw. Results are kept in jaxde-out/tuning, so a second call resumes.
"""

import argparse
import json
from collections.abc import Iterator
from functools import partial
from itertools import count, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import optuna
import pandas as pd
from scipy import stats

import jaxde
from jaxde import functions, reservoir

_FRESH_SEEDS = 200
_RATES = {"f": (0.1, 1.0), "k": (0.0, 1.0), "cr": (0.0, 1.0)}
_STRATEGIES = {"strategy": ["rand/1", "rand/2", "best/1", "best/2", "rand-to-best/1"]}
# With a play-off, Optuna keeps this share of its runs to try its best trials again.
_PLAY_OFF_SHARE, _PLAY_OFF_TRIALS = 0.2, 10


class Task(NamedTuple):
    family: Any
    space: dict[str, Any]
    problem: jaxde.Problem
    max_evals: int


def list_tasks() -> dict[str, Task]:
    flood = reservoir.problems("indira-sagar")["TS-5"]
    ackley = jaxde.Problem(functions.ackley, [(-32, 32)] * 10, optimum=0.0)
    swarm = {"inertia": (0.0, 1.0), "cognitive": (0.0, 3.0), "social": (0.0, 3.0)}
    whole = _RATES | _STRATEGIES | {"crossover": ["bin", "exp"]}
    return {
        "MEDEA on the flood": Task(jaxde.medea, whole, flood, 10_000),
        "DEA on the flood": Task(jaxde.dea, whole, flood, 10_000),
        "PSO on Ackley": Task(jaxde.pso, swarm, ackley, 3_000),
    }


def median_of(task: Task, settings: dict[str, Any], seeds: Any) -> float:
    options = {"seeds": seeds, "max_evals": task.max_evals, "progress": False, "executor": 1}
    return float(jaxde.run_study(task.problem, task.family(**settings), **options).fun.median())


def run_optuna(task: Task, runs: int, seed: int, each: int) -> Iterator[tuple[str, dict]]:
    """Multivariate TPE, which is told each trial's median over `each` fresh seeds."""
    seeds = count(10**6 * (seed + 1))

    def score(settings: dict[str, Any], size: int) -> float:
        return median_of(task, settings, [next(seeds) for _ in range(size)])

    def objective(trial: optuna.Trial) -> float:
        for name, entry in task.space.items():
            if isinstance(entry, list):
                trial.suggest_categorical(name, entry)
            else:
                trial.suggest_float(name, *entry)
        return score(trial.params, each)

    study = optuna.create_study(sampler=optuna.samplers.TPESampler(multivariate=True, seed=seed))
    study.optimize(objective, runs // each)
    yield f"Optuna, {each} runs a trial", study.best_params
    early = study.trials[: int(runs * (1 - _PLAY_OFF_SHARE)) // each]
    best = [one.params for one in sorted(early, key=lambda one: one.value)[:_PLAY_OFF_TRIALS]]
    size = int(runs * _PLAY_OFF_SHARE) // len(best)
    yield f"Optuna, {each} runs a trial and a play-off", min(best, key=lambda p: score(p, size))


def run_tune(task: Task, runs: int, seed: int) -> Iterator[tuple[str, dict]]:
    options = {"max_evals": task.max_evals, "runs": runs, "progress": False, "executor": 1}
    yield "tune", jaxde.tune(task.family, task.space, task.problem, seed=seed, **options).settings


TUNERS = {"tune": run_tune} | {f"optuna{n}": partial(run_optuna, each=n) for n in (3, 10)}


def measure(task: Task, chosen: Iterator[tuple[str, dict]], file: Path) -> list[dict[str, Any]]:
    if not file.exists():
        optimum, rows = task.problem.optimum, []
        for tuner, settings in chosen:
            gap = (median_of(task, settings, _FRESH_SEEDS) - optimum) / (abs(optimum) or 1)
            rows.append({"tuner": tuner, "gap": gap, "settings": settings})
        file.write_text(json.dumps(rows))
    return json.loads(file.read_text())


def summarise(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """The gaps over the tunings, and Mann-Whitney's p against those of `tune`."""
    gaps = pd.DataFrame(rows).groupby("tuner", sort=False)["gap"]
    ours = gaps.get_group("tune")
    table = gaps.agg(["median", "min", "max"])
    table["p"] = gaps.agg(lambda theirs: stats.mannwhitneyu(ours, theirs).pvalue)
    table.loc["tune", "p"] = np.nan
    return table


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.tuning", description=__doc__)
    parser.add_argument("--runs", type=int, default=1_000, help="for each tuning")
    parser.add_argument("--seeds", type=int, default=6, help="tunings by each tuner")
    parser.add_argument("--out", type=Path, default=Path("jaxde-out/tuning"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    for name, task in list_tasks().items():
        rows = []
        for seed, (label, tuner) in product(range(options.seeds), TUNERS.items()):
            file = options.out / f"{name.split()[0].lower()}-{options.runs}-{label}-{seed}.json"
            rows += measure(task, tuner(task, options.runs, seed), file)
        print(name, summarise(rows).to_string(float_format="{:.3g}".format), sep="\n", flush=True)


if __name__ == "__main__":
    main()
