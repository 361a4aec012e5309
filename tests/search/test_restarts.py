"""An algorithm can begin again, since its clock is not the counter of the random draws."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde.algorithms.start import populate
from jaxde.algorithms.state import age_of
from jaxde.functions import sphere

BOX = [(-5, 5)] * 2


def restart(algorithm, state):
    unknown = jnp.full_like(state.fun, jnp.inf)
    blank = state._replace(fun=unknown, violation=unknown, restarted_at=state.generation)
    return populate(algorithm, blank, len(state.x))


def drive(algorithm, generations, lifetime=None):
    """Each generation's trials, and the state that made them."""

    @jax.jit
    def step(state):
        trials, state = algorithm.ask(state)
        return trials, algorithm.tell(state, trials, jax.vmap(sphere)(trials))

    state, seen = algorithm.init(BOX, max_evals=100_000), []
    state = state._replace(restarted_at=lifetime and state.generation)
    for _ in range(generations):
        trials, after = step(state)
        seen.append((np.asarray(trials), state))
        state = restart(algorithm, after) if int(age_of(after)) == lifetime else after
    return seen


@pytest.mark.parametrize("family", ["de", "jade", pytest.param("lsrtde", marks=pytest.mark.slow)])
def test_a_restart_has_new_members_a_first_memory_and_the_runs_own_counts(family):
    plain = getattr(jaxde, family)(population=12)
    seen = drive(plain, 7, lifetime=3)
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
    seen = drive(plain, 6, lifetime=3)
    assert [(trials == 5).all() for trials, _ in seen] == [False, False, True] * 2
