"""An algorithm can begin again, since its clock is not the counter of the random draws."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde.algorithms.restarts import Restarting
from jaxde.algorithms.state import age_of
from jaxde.functions import sphere
from jaxde.machine import devices

BOX = [(-5, 5)] * 2


def restarting(algorithm, is_stalled):
    kind = type("Own", (Restarting, type(algorithm)), {"is_stalled": lambda _, s: is_stalled(s)})
    return kind(**vars(algorithm))


def drive(algorithm, generations):
    """Each generation's trials, and the state that made them."""

    @jax.jit
    def step(state):
        trials, state = algorithm.ask(state)
        return trials, algorithm.tell(state, trials, jax.vmap(sphere)(trials))

    state, seen = algorithm.init(BOX, max_evals=100_000), []
    for _ in range(generations):
        trials, after = step(state)
        seen.append((np.asarray(trials), state))
        state = after
    return seen


@pytest.mark.parametrize("family", ["de", "jade", pytest.param("lsrtde", marks=pytest.mark.slow)])
def test_a_restart_has_new_members_a_first_memory_and_the_runs_own_counts(family):
    plain = getattr(jaxde, family)(population=12)
    seen = drive(restarting(plain, lambda state: age_of(state) == 3), 7)
    assert [int(age_of(state)) for _, state in seen] == [0, 1, 2, 0, 1, 2, 0]
    assert [int(state.generation) for _, state in seen] == list(range(7))
    assert [int(state.nfev) for _, state in seen] == list(range(0, 84, 12))
    for (trials, _), (unbroken, _) in zip(seen[:3], drive(plain, 3), strict=True):
        np.testing.assert_array_equal(trials, unbroken)
    for trials, state in seen[3::3]:
        np.testing.assert_array_equal(trials, state.x)
        assert np.isinf(state.fun).all()
        jax.tree.map(np.testing.assert_array_equal, state.memory, plain.initial_memory(state))
    assert len(np.unique([trials for trials, _ in seen[::3]])) == 3 * 12 * 2


def test_the_papers_switch_begins_again():
    """Every trial follows `rule` from the second generation of a start on, and it goes to 5."""
    plain = jaxde.medea(
        crossover="bin",
        cr=1,
        polynomial_rate=0,
        n_mut_max=1,
        rule=lambda d: jnp.full_like(d.x, 5),
        switch=lambda progress, *_: progress < 2,
    )
    seen = drive(restarting(plain, lambda state: age_of(state) == 3), 6)
    assert [(trials == 5).all() for trials, _ in seen] == [False, False, True] * 2


def test_a_front_cannot_be_restarted():
    with pytest.raises(TypeError, match="cannot restart, since it would lose its front"):
        jaxde.pareto(lambda x: x, BOX, algorithm=restarting(jaxde.gde3(), lambda state: False))


def trap(x):
    """A wide basin at 1, and the optimum, 0, in a narrow one."""
    return jnp.minimum(1 + jnp.sum((x - 2) ** 2), 30 * jnp.sum((x + 4) ** 2))


def has_converged(state):
    return (age_of(state) > 1) & (jnp.ptp(state.fun) < 1e-6)


@pytest.mark.parametrize("side_by_side", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_restarts_leave_a_trap_and_the_best_point_outlives_them(side_by_side, monkeypatch):
    monkeypatch.setattr(devices, "runs_side_by_side", lambda device: side_by_side)
    plain = jaxde.de("best/1", population=10, f=0.7)
    algorithms = {"plain": plain, "restarting": restarting(plain, has_converged)}
    runs = jaxde.run_study(
        jaxde.Problem(trap, BOX), algorithms, seeds=20, max_evals=40_000, progress=False
    ).squeeze()
    assert runs.fun.sel(algorithm="plain").median() == pytest.approx(1)
    assert runs.fun.sel(algorithm="restarting").max() < 1e-5
    assert (runs.history.diff("evals") <= 0).all() and (runs.nfev == 40_000).all()
