"""The public interface for algorithms, as the manual uses it."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxde
from jaxde.functions import rastrigin, rosenbrock, sphere
from tests.test_docs import ROOT, blocks

BOX = [(-5, 5)] * 5


def from_the_manual(name):
    pages = blocks(ROOT / "docs/how-to/own-algorithm.md", "python")
    (block,) = [one for one in pages if f"class {name}(" in one]
    source = block[block.index("class ") :].partition("\n\n\n")[0]
    names = {"__name__": __name__}
    exec(f"import jax, jaxde, jax.numpy as jnp\nfrom jaxde import parts\n{source}", names)
    return names[name], block


@pytest.mark.slow
def test_the_manuals_jde_is_short_and_distributed_like_the_built_in_one():
    mine, block = from_the_manual("MyJde")
    assert len(block.splitlines()) < 40
    problems = [jaxde.Problem(fun, BOX) for fun in (rastrigin, rosenbrock, sphere)]
    algorithms = {"mine": mine(), "jde": "jde", "unadapted": mine(tau=0.0)}
    runs = jaxde.run_study(problems, algorithms, seeds=400, progress=False)
    for own, built_in, unadapted in runs.fun.values:
        assert stats.ks_2samp(own, built_in).pvalue > 0.01
        assert stats.ks_2samp(unadapted, built_in).pvalue < 1e-6


@pytest.mark.slow
def test_the_manuals_lshade_is_short_and_distributed_like_the_built_in_one():
    mine, block = from_the_manual("MyLShade")
    assert len(block.splitlines()) < 40
    algorithms = {"mine": mine(), "lshade": "lshade", "milder": mine(p=0.5)}
    runs = jaxde.run_study(jaxde.Problem(sphere, BOX), algorithms, seeds=400, progress=False)
    own, built_in, milder = runs.fun.values[0]
    assert stats.ks_2samp(own, built_in).pvalue > 0.01
    assert stats.ks_2samp(milder, built_in).pvalue < 1e-6


@pytest.mark.slow
def test_a_selection_may_range_over_members_and_trials_together():
    algorithm = from_the_manual("Truncation")[0](population=6)
    state, met = algorithm.init(BOX, max_evals=18), []
    for _ in range(3):
        trials, state = algorithm.ask(state)
        met += (values := jnp.sum(trials**2, axis=1)).tolist()
        state = algorithm.tell(state, trials, values)
        assert state.fun.tolist() == sorted(met)[:6]


class Shrinking(jaxde.Algorithm):
    def population_sizes(self, variables):
        return 10 * variables, 5

    def propose(self, state):
        d = state.donors(0.7)
        return d.r1 + d.f * (d.r2 - d.r3)


def test_a_population_of_ones_own_shrinks_and_keeps_its_best():
    found = jaxde.minimize(sphere, BOX[:2], algorithm=Shrinking(), max_evals=3000)
    # A size that falls linearly with the evaluations has this many generations.
    assert found.nit == pytest.approx(3000 * np.log(20 / 5) / 15, rel=0.02)
    assert found.fun < 1e-10


@pytest.mark.parametrize(
    ("memory", "message"),
    [({"b": 0}, "laid out like"), ({"a": 0.5}, r"\['a'\] must stay int"), ({"a": [0]}, "laid out")],
)
def test_a_memory_that_changes_its_form_is_named(memory, message):
    class Forgetful(jaxde.Algorithm):
        def initial_memory(self, state):
            return {"a": 0}

        def propose(self, state):
            return state.x, memory

    with pytest.raises((TypeError, ValueError), match=f"Forgetful.propose.*{message}"):
        jaxde.minimize(sphere, BOX, algorithm=Forgetful())
