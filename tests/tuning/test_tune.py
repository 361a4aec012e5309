"""`tune` on an algorithm whose best settings are known from its formula."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde.tuning import tune as tuning_module

BOX = [(0, 1)] * 2
SPACE = {"aim": (0, 1), "idle": (0, 1)}


class Aimed(jaxde.Algorithm):
    """Its second generation lands around `aim`, whatever the problem. It reads no `idle`."""

    population: int = 4
    aim: float = 0.95
    idle: float = 0.5

    def propose(self, state):
        return self.aim + 0.02 * jax.random.normal(state.key, state.x.shape)


def distance(x, centre):
    return jnp.sum((x - centre) ** 2)


def around(centre, **more):
    return jaxde.Problem(distance, BOX, (centre,), **more)


def tune(problems, space=SPACE, family=Aimed, **more):
    return jaxde.tune(
        family, space, problems, **{"max_evals": 8, "runs": 400} | more, progress=False
    )


@pytest.fixture
def studies(monkeypatch):
    """Every study that is run."""
    made = []

    def run_study(*arguments, **options):
        made.append(jaxde.run_study(*arguments, **options))
        return made[-1]

    monkeypatch.setattr(tuning_module, "run_study", run_study)
    return made


@pytest.fixture(scope="module")
def tuning():
    return tune(around(0.3))


def test_it_finds_the_best_setting_and_shows_that_it_beats_the_defaults(tuning):
    assert tuning.settings["aim"] == pytest.approx(0.3, abs=0.03)
    assert tuning.algorithm == Aimed(**tuning.settings)
    assert tuning.improved and tuning.finding.startswith("Tuning helped. On 20 fresh seeds,")
    assert list(tuning.held_out.ranks.index) == ["tuned", "defaults"]
    assert tuning.finding in repr(tuning)


def test_the_trials_begin_with_the_winner_and_account_for_every_run(tuning):
    trials = tuning.trials
    assert list(trials) == ["aim", "idle", "race", "runs", "score"]
    assert trials.loc[0, ["aim", "idle"]].to_dict() == tuning.settings
    assert trials.runs.sum() + tuning.held_out.summary.runs.sum() == tuning.runs <= 400
    # Of two runs, each is as likely to beat the other.
    assert np.average(trials.score, weights=trials.runs) == pytest.approx(0.5)
    first, last = (trials[trials.race == race].aim for race in (1, 3))
    assert last.std() < first.std() / 2


@pytest.mark.versions
def test_only_the_setting_that_is_read_matters(tuning):
    assert tuning.importance["aim"] > 0.5 and tuning.importance["idle"] < 0.05
    titles = [axes.get_title("left") for axes in tuning.plot().axes]
    aim, idle = tuning.settings.values()
    assert titles == ["Which settings matter", f"aim = {aim}", f"idle = {idle}"]


def test_a_seed_gives_one_result_whatever_the_optimum_and_compiles_nothing(tuning, compilations):
    with compilations() as compiled:
        again, other = tune(around(0.3)), tune(around(0.3), seed=1, runs=100)
    assert not compiled
    assert again.trials.equals(tuning.trials) and again.finding == tuning.finding
    assert other.settings != tuning.settings
    assert tune(around(0.3, optimum=-5.0)).trials.equals(tuning.trials)


@pytest.mark.parametrize(("problems", "runs"), [(1, 25), (1, 26), (1, 131), (3, 75), (13, 200)])
def test_runs_is_never_exceeded_and_no_seed_is_used_twice(studies, problems, runs):
    found = tune([around(0.3 + at / 100) for at in range(problems)], runs=runs)
    assert sum(study.fun.size for study in studies) == found.runs <= runs
    seeds = np.concatenate([study.seed for study in studies])
    assert len(set(seeds)) == len(seeds) and seeds.min() >= 2**32
    assert len({name for study in studies[:-1] for name in study.problem.values}) == problems


def test_held_out_problems_are_met_only_at_the_end_and_show_an_overfit(studies):
    found = tune({"seen": around(0.3)}, held_out={"new": around(0.95)}, runs=200)
    assert [study.problem.item() for study in studies] == ["seen"] * (len(studies) - 1) + ["new"]
    assert not found.improved
    assert re.match(
        "Tuning gained nothing.*1 problem that the tuning never saw.*worse", found.finding
    )


def test_a_held_out_problem_that_was_tuned_on_is_not_called_new():
    found = tune(around(0.3), held_out={"same": around(0.3), "new": around(0.31)}, runs=100)
    assert "of 2 problems, 1 of them new" in found.finding


def test_it_says_when_nothing_is_gained():
    idle = tune(around(0.3), {"idle": [0.1, 0.2]}, runs=60)
    assert not idle.improved and "gained nothing" in idle.finding and "tie" in idle.finding
    best = tune(around(0.95), {"aim": [0.1, 0.5, 0.95]}, runs=100)
    assert best.algorithm == Aimed() and not best.improved
    assert best.finding == "Tuning gained nothing: the defaults won the races."


def test_a_space_of_one_point_is_only_compared():
    found = tune(around(0.3), {"aim": [0.3]})
    assert (found.settings, found.runs, found.improved) == ({"aim": 0.3}, 40, True)
    assert len(found.plot().axes) == 2


def test_a_maximised_problem_is_maximised():
    problem = jaxde.Problem(lambda x: -distance(x, 0.7), BOX, maximize=True)
    assert tune(problem).settings["aim"] == pytest.approx(0.7, abs=0.03)


def test_infeasible_runs_rank_by_their_violation_and_nan_ranks_last():
    """The objective falls towards 0, where it is NaN, and only a speck at 0.6 is feasible."""
    problem = jaxde.Problem(
        lambda x: jnp.where(x[0] < 0.3, jnp.nan, x.sum()),
        BOX,
        constraints=lambda x: distance(x, 0.6) - 1e-12,
    )
    found = tune(problem)
    assert found.settings["aim"] == pytest.approx(0.6, abs=0.03) and found.improved
    assert "100% found no feasible point" in found.finding


def test_runs_that_stop_at_a_target_rank_by_how_soon():
    """Aimed at 0.33, a run often needs several generations, but then ends as low."""
    found = tune(
        around(0.3, target=2e-4), {"aim": [0.3, 0.33]}, partial(Aimed, aim=0.33), max_evals=4000
    )
    assert found.settings == {"aim": 0.3} and found.improved
    assert found.held_out.summary.success_rate.min() == 1


@pytest.mark.slow
def test_several_objectives_rank_by_hypervolume():
    class AimedFront(Aimed):
        multi_objective = True

    def both(x):
        return jnp.stack([distance(x, 0.58), distance(x, 0.62)])

    found = tune(jaxde.Problem(both, BOX, reference=[1, 1]), family=AimedFront)
    assert found.settings["aim"] == pytest.approx(0.6, abs=0.03) and found.improved


@pytest.mark.slow
def test_a_noisy_problem():
    def noisy(x, key):
        return distance(x, 0.4) + 0.002 * jax.random.normal(key)

    found = tune(jaxde.Problem(noisy, BOX, noisy=True), max_evals=60)
    assert found.settings["aim"] == pytest.approx(0.4, abs=0.05) and found.improved


def test_each_problem_keeps_its_own_budget(studies, recwarn):
    problems = {f"own {at}": around(0.3, max_evals=12) for at in range(6)} | {"plain": around(0.3)}
    tune(problems, runs=200)
    spent = {(p, int(s.nfev.sel(problem=p).max())) for s in studies for p in s.problem.values}
    assert spent == {(name, 8 if name == "plain" else 12) for name in problems}
    assert not recwarn
    with pytest.warns(UserWarning, match="max_evals=8 has no effect") as warned:
        tune(around(0.3, max_evals=12), runs=60)
    assert len(warned) == 1


def test_settings_that_are_refused_are_left_out():
    def picky(aim=0.95, population=4):
        assert aim > 0.25, "too low"
        return Aimed(aim=aim, population=population)

    # The budget of 8 does not cover a population of 9.
    with pytest.warns(UserWarning, match="settings that picky refuses are left out, such as aim="):
        found = tune(around(0.3), {"aim": (0, 1), "population": [4, 9]}, picky)
    assert found.settings == {"aim": pytest.approx(0.3, abs=0.03), "population": 4}
    assert found.trials.aim.min() > 0.25 and "could not be run" in found.finding


def test_a_setting_with_no_default_is_compared_with_the_middle_of_its_range():
    found = tune(around(0.2), {"a": (0, 1)}, lambda a: Aimed(aim=a), runs=200)
    assert found.settings["a"] == pytest.approx(0.2, abs=0.05)
    assert "the middle of the space stands in: a=0.5" in found.finding


@pytest.mark.parametrize("after", [0, 3])
def test_ctrl_c_hands_over_the_best_so_far(monkeypatch, after):
    calls = iter(range(after))

    def run_study(*arguments, **options):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return jaxde.run_study(*arguments, **options)

    monkeypatch.setattr(tuning_module, "run_study", run_study)
    with pytest.raises(KeyboardInterrupt) as stop:
        tune(around(0.3))
    if not after:
        assert stop.value.result is None
        return
    so_far = stop.value.result
    assert so_far.settings["aim"] == pytest.approx(0.3, abs=0.1)
    assert (so_far.held_out, so_far.improved) == (None, False) and "stopped" in so_far.finding
    assert so_far.trials.runs.sum() == so_far.runs


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"space": {"ain": (0, 1)}}, "Aimed has no setting 'ain'. Did you mean 'aim'?"),
        ({"space": {}}, "space is empty"),
        ({"space": ["aim"]}, "space must be a dict"),
        ({"space": {"aim": (0.5, 0.5)}}, r"range for aim is empty.*a list of one: \[0.5\]"),
        ({"space": {"aim": (1, 0)}}, "range for aim is empty.*lower end first"),
        ({"space": {"aim": (0, np.inf)}}, "range for aim must be finite"),
        ({"space": {"aim": []}}, "list for aim is empty"),
        ({"space": {"aim": 0.5}}, "must give aim a range"),
        ({"space": {"boundary": ("clip", "reflect")}}, "in square brackets"),
        ({"space": {"population": (4.2, 4.8)}}, "there is none from 4.2 to 4.8"),
        ({"space": {"cr": (2, 3)}, "family": "dea", "max_evals": 99}, "every.*between 0 and 1"),
        ({"space": {"population": (9, 99)}}, "every setting.*must cover the initial population"),
        ({"max_evals": 3}, "This is with the defaults"),
        ({"family": "medae"}, "Did you mean 'medea'?"),
        ({"family": 3}, "family must be a name"),
        ({"family": lambda aim, idle: 3}, "family must make an Algorithm"),
        ({"family": lambda aim, idle, rate: Aimed()}, "no default for 'rate'"),
        ({"runs": 24}, "runs must be at least 25, not 24"),
        ({"runs": 1.5}, "runs must be a whole number"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"held_out": 0.2}, "This is in held_out"),
        ({"held_out": jaxde.Problem(lambda x: x, BOX)}, "This is in held_out"),
    ],
)
def test_bad_input_is_refused_before_any_run(studies, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tune(around(0.3), **arguments)
    assert not studies
