"""From a family and a space of settings to the best of them, checked against the defaults."""

import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxde._checks import MAX_SEED, whole_number
from jaxde._text import counted
from jaxde.algorithms.base import Algorithm
from jaxde.problem.problem import Problem, origin_of, search_kind
from jaxde.solver.checks import Options, check_options, check_problems
from jaxde.solver.device_choice import DeviceChoice
from jaxde.solver.driver import Driver, report_choices_to
from jaxde.solver.keeping.definition import to_json_data
from jaxde.solver.signatures import layout_of, pack_algorithms
from jaxde.study.grid import Grid, check_grid
from jaxde.study.run import USUAL_BUDGET, run_study, warn_of_unused_budget
from jaxde.tuning.entrants import Entrants
from jaxde.tuning.family import Family
from jaxde.tuning.heats import Heats, deal_problems
from jaxde.tuning.racing import Races, count_fewest_runs
from jaxde.tuning.space import SettingSpace, settings_text
from jaxde.tuning.tuned import Tuning
from jaxde.tuning.verdict import DEFAULTS, TUNED, Verdict, count_seeds, judge

Problems = Mapping[str, Problem] | Iterable[Problem] | Problem

_MOST_RUNS = 10**8
# Far above the seeds that people count from 0, so that theirs are fresh too, and exact as floats.
_SEEDS = 2**32, 2**52
_STOPPED = "The tuning was stopped, so these settings have not been compared with the defaults."


def tune(
    family: str | Callable[..., Algorithm] | Algorithm,
    space: Mapping[str, Any],
    problems: Problems,
    *,
    max_evals: int = USUAL_BUDGET,
    runs: int = 2_000,
    seed: int = 0,
    held_out: Problems | None = None,
    polish: bool = False,
    dtype: Any = "float64",
    executor: Any = None,
    progress: bool = True,
    device: Any = None,
) -> Tuning:
    """Race settings of an algorithm on the `problems`, and compare the winner with the defaults.

    `family` is a name such as "medea/rand/1/bin", a factory, a subclass of `Algorithm`, a
    `functools.partial` of either, or an algorithm whose other settings are to stay. `space` maps
    each setting to a range `(low, high)` or a list of values. For a setting that is itself a range,
    as F may be, two ranges tune its two ends.

    At most `runs` runs are made, and the same `seed` gives the same result. About a tenth of them
    go to the last comparison, which has fresh seeds, and is on the `held_out` problems if there are
    any. `problems` and the other arguments are as for `run_study`.

    The result has the winning `settings`, the `algorithm` with them, and a table of all `trials`.
    Its `held_out` is the `Comparison` of "tuned" with "defaults". `improved` says if the gain is
    beyond chance, and `finding` says that in words. `importance` and `plot()` show which settings
    matter. After Ctrl-C, the `KeyboardInterrupt` has the tuning so far as its `result`.

    >>> import jaxde
    >>> problem = jaxde.Problem(jaxde.functions.rastrigin, [(-5, 5)] * 5)
    >>> tuning = tune("de", {"f": (0.1, 1), "cr": (0, 1)}, problem, runs=200, progress=False)
    >>> tuning.improved, tuning.settings["cr"] < 0.5
    (True, True)
    """
    options = check_options(max_evals, polish, dtype)
    runs, driver = whole_number("runs", runs, 1, _MOST_RUNS), Driver(device, progress)
    random = np.random.default_rng(whole_number("seed", seed, 0, MAX_SEED))
    maker = Family(family)
    settings = SettingSpace(maker, space)
    with driver:
        defaults = maker.build(settings.stand_ins)
        seen = _check_problems("problems", problems, defaults, options)
        last = seen
        if held_out is not None:
            last = _check_problems("held_out", held_out, defaults, options)
        every = [*seen.values(), *last.values()]
        warn_of_unused_budget(every, options.max_evals)
        studies = _Studies(driver, options, executor)
        first_seed = int(random.integers(*_SEEDS))
        heats = Heats(seen, studies.run, first_seed + _MOST_RUNS)
        seeds = count_seeds(runs, len(last))
        for_races = _check_runs(runs, seen, len(last))

        entrants = Entrants(maker, settings, _Vet(every, options), random)
        races = Races(entrants, len(settings.axes), for_races, heats.size)
        _report_refusals(maker, entrants, bool(races.standing))

        def conclude(verdict: Verdict) -> Tuning:
            best_first = [one for one in races.standing if one.runs] or races.standing
            finding = " ".join([verdict.finding, *_list_caveats(maker, settings, entrants)])
            verdict = verdict._replace(finding=finding)
            return Tuning(maker, settings, best_first, verdict, studies.made, _note_of(seen))

        stopped = Verdict(None, False, _STOPPED)
        driver.so_far = lambda: conclude(stopped) if races.standing[0].runs else None
        studies.show = driver.start_progress(runs, "runs")
        races.hold(heats.run)
        pair = {TUNED: races.standing[0].algorithm, DEFAULTS: defaults}
        compared = studies.run(last, pair, range(first_seed, first_seed + seeds))
        is_default = _identify(pair[TUNED]) == _identify(defaults)
        return conclude(judge(compared, _count_new(last, seen), is_default))


class _Studies:
    """Runs the tuning's studies, with one count of progress and one word about the device."""

    def __init__(self, driver: Driver, options: Options, executor: Any) -> None:
        self._driver, self._options, self._executor = driver, options, executor
        self._announced: set[Any] = set()
        self.made = 0
        self.show: Callable[[int, str], None] = lambda count, remark: None

    def run(
        self, problems: Mapping[str, Problem], algorithms: Mapping[str, Algorithm], seeds: range
    ) -> xr.Dataset:
        # A batch may have no problem that uses the tuning's budget, which is no cause to warn.
        budgets = [one.max_evals or self._options.max_evals for one in problems.values()]
        is_used = self._options.max_evals in budgets
        with report_choices_to(self._announce):
            runs = run_study(
                problems,
                algorithms,
                seeds=seeds,
                max_evals=self._options.max_evals if is_used else budgets[0],
                polish=self._options.polish,
                dtype=self._options.dtype,
                executor=self._executor,
                progress=False,
                device=self._driver.device,
            )
        self.made += runs.fun.size
        self.show(self.made, "")
        return runs

    def _announce(self, choice: DeviceChoice, line: str) -> None:
        if (platform := choice.devices[0].platform) not in self._announced:
            self._announced.add(platform)
            self._driver.announce(choice, self._options.dtype)


class _Vet:
    """Raises what a study would raise before it ran an algorithm, so that no round is lost."""

    def __init__(self, problems: list[Problem], options: Options) -> None:
        kinds = {(search_kind(one), one.noisy, one.max_evals): one for one in problems}
        self._problems = {str(at): one for at, one in enumerate(kinds.values())}
        self._options, self._grids = options, dict[Hashable, Grid]()

    def __call__(self, algorithm: Algorithm) -> None:
        if (layout := layout_of(algorithm)) not in self._grids:
            grid = check_grid(self._problems, algorithm, 1, self._options, dict)
            pack_algorithms([algorithm], self._problems.values(), self._options.dtype)
            self._grids[layout] = grid
        for at in range(len(self._problems)):
            self._grids[layout].plan_budget(at, algorithm)


def _check_problems(
    argument: str, given: Problems, defaults: Algorithm, options: Options
) -> dict[str, Problem]:
    """The problems by name. Their faults show now, and not in some late round."""
    try:
        problems = check_grid(given, defaults, 1, options, dict).problems
        check_problems(problems.values(), options, 3, list(problems))
        pack_algorithms([defaults], problems.values(), options.dtype)
    except (TypeError, ValueError) as error:
        if "population" in str(error):
            error.add_note(
                "This is with the defaults, which the winner is compared with. To change them, "
                "give as the family an algorithm with a population that fits."
            )
        if argument != "problems":
            error.add_note(f"This is in {argument}.")
        raise
    return problems


def _check_runs(runs: int, problems: Mapping[str, Problem], compared: int) -> int:
    """The runs that are left for the races."""
    batches = deal_problems(problems)
    heat = max(map(len, batches))
    # With fewer, not even two entrants could meet every problem.
    to_race = max(count_fewest_runs(heat), 2 * len(batches) * heat)

    def left_of(total: int) -> int:
        return total - 2 * compared * count_seeds(total, compared)

    if left_of(runs) < to_race:
        least = to_race - left_of(0)
        while left_of(least) < to_race:
            least += 1
        raise ValueError(
            f"runs must be at least {least:,}, not {runs:,}: a race on "
            f"{counted(len(problems), 'problem')} takes {to_race:,}, and the comparison with the "
            f"defaults {least - left_of(least):,}. A useful tuning needs several times as many"
        )
    return left_of(runs)


def _report_refusals(family: Family, entrants: Entrants, is_any_left: bool) -> None:
    if not entrants.refusals:
        return
    settings, error = entrants.refusals[0]
    example = f"such as {settings_text(settings)}: {error}"
    if not is_any_left:
        raise ValueError(
            f"{family.name} refused every setting drawn from space, {example}"
        ) from error
    warnings.warn(f"settings that {family.name} refuses are left out, {example}", stacklevel=3)


def _list_caveats(family: Family, space: SettingSpace, entrants: Entrants) -> list[str]:
    caveats = []
    if space.stand_ins:
        middle = settings_text(space.stand_ins)
        caveats.append(f"Where there is no default, the middle of the space stands in: {middle}.")
    if refused := len(entrants.refusals):
        caveats.append(f"{counted(refused, 'drawn setting')} could not be run.")
    return caveats


def _note_of(problems: Mapping[str, Problem]) -> str:
    origins = filter(None, map(origin_of, problems.values()))
    return " ".join(dict.fromkeys(str(one.attrs.get("note") or "") for one in origins)).strip()


def _identify(tree: Any) -> tuple[Any, Any]:
    """What equal problems, or equal algorithms, have in common."""
    numbers, layout = jax.tree.flatten(tree)
    return to_json_data(numbers), layout


def _count_new(problems: Mapping[str, Problem], seen: Mapping[str, Problem]) -> int:
    if problems is seen:
        return 0
    known = list(map(_identify, seen.values()))
    return sum(_identify(one) not in known for one in problems.values())
