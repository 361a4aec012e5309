import jax
import numpy as np
import pytest

from jaxde.algorithms.paper import SECOND_MUTATIONS, exponential_switch, polynomial_shift
from jaxde.operators import mutation
from jaxde.operators.mutation import NAMED_RULES, Donors
from jaxde.operators.selection import Score
from tests.operators.draws import even_uniforms

RULES = NAMED_RULES | SECOND_MUTATIONS


def by_formula(x, fun, member, drawn, f, k):
    r1, r2, r3, r4, r5 = x[drawn]
    b, m, _, _, w = x[drawn[np.argsort(fun[drawn])]]
    best, pbest, x = x[fun.argmin()], x[-1 - member], x[member]
    return {
        "rand/1": r1 + f * (r2 - r3),
        "rand/2": r1 + f * (r2 - r3) + f * (r4 - r5),
        "best/1": best + f * (r1 - r2),
        "best/2": best + f * (r1 - r2) + f * (r3 - r4),
        "rand-to-best/1": x + k * (best - x) + f * (r1 - r2),
        "scipy-rand-to-best/1": r1 + f * (best - r1) + f * (r2 - r3),
        "current-to-pbest/1": x + k * (pbest - x) + f * (r1 - r2),
        "current-to-rand/1": x + k * (r1 - x) + f * (r2 - r3),
        "edea": (b + m + w) / 3 + f * (b - m) + f * (b - w) + f * (m - w),
        "medea": r1 + k * (b - r1) + f * (m - w),
    }


@pytest.mark.parametrize("name", RULES)
def test_each_rule_is_its_formula(name, rng):
    x, (fun, f, k) = rng.normal(size=(9, 4)), rng.random((3, 9))
    drawn = np.array([rng.permutation(9)[:5] for _ in range(9)], np.int32)
    apply = jax.jit(lambda *given: RULES[name](Donors(*given, pbest=lambda: x[::-1])))
    mutants = apply(x, Score(fun, 0 * fun), list(drawn.T), f, k)
    expected = [by_formula(x, fun, i, drawn[i], f[i], k[i])[name] for i in range(9)]
    np.testing.assert_allclose(mutants, expected, atol=1e-14)


def test_current_to_pbest(rng):
    (x, pbest, r1, r2), (f, pull) = rng.normal(size=(4, 3, 3)), rng.random((2, 3))
    expected = [x[i] + pull[i] * (pbest[i] - x[i]) + f[i] * (r1[i] - r2[i]) for i in range(3)]
    found = mutation.current_to_pbest(x, pbest, r1, r2, f[:, None], pull[:, None])
    np.testing.assert_allclose(found, expected)


def test_the_switch_falls_from_p_max_to_p_min():
    chance = exponential_switch(np.array([0.0, 1.0, 100.0]), 0.1, 0.9)
    np.testing.assert_allclose(chance, [0.9, 0.1 + 0.8 / np.e, 0.1])


@pytest.mark.parametrize("eta", [0.0, 10.0, 100.0])
def test_polynomial_shift(eta):
    u, power = even_uniforms(101).astype(float), 1 / (eta + 1)
    expected = np.where(u < 0.5, (2 * u) ** power - 1, 1 - (2 * (1 - u)) ** power)
    np.testing.assert_allclose(jax.jit(polynomial_shift)(u, eta), expected, atol=1e-14)
