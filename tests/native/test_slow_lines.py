import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxde
from jaxde import find_slow_lines

pytestmark = pytest.mark.versions

BOX = [(-1, 1)] * 3


def lines_of(*functions):
    """The places and texts of the lines that are marked as slow in these functions."""
    sources = map(inspect.getsourcelines, functions)
    numbered = (pair for lines, first in sources for pair in enumerate(lines, first))
    return [f"{__file__}:{at}: {text.strip()}" for at, text in numbered if "# slow" in text]


def test_each_line_is_named_once_wherever_it_lies():
    @jax.jit
    def solve_twice(x):
        x = jnp.linalg.solve(jnp.outer(x, x) + jnp.eye(3), x)  # slow
        x = jnp.sort(x).at[0].set(x @ x)
        return jnp.linalg.solve(jnp.outer(x, x) + jnp.eye(3), x)  # slow

    def limit(x):
        def step(last, _):
            return jnp.fft.fft(last).real, None  # slow

        return lax.scan(step, x, length=2)[0]

    def rule(d):
        jax.debug.print("{}", d.f)  # slow
        return d.r1 + d.f * (d.r2 - d.r3)

    problem = jaxde.Problem(lambda x: solve_twice(x).sum(), BOX, constraints=limit)
    found = [line.rpartition("  # ") for line in find_slow_lines(problem, jaxde.de(rule))]
    assert [place for place, _, _ in found] == lines_of(rule, solve_twice.__wrapped__, limit)
    causes = [cause for _, _, cause in found]
    assert causes[0].endswith("calls Python")
    assert causes[1:] == ["solve runs in a library"] * 2 + ["fft runs in a library"]


def test_a_product_is_slow_only_with_enough_members():
    def misfit(x, data):
        return (data @ x).sum()  # slow

    problem = jaxde.Problem(misfit, BOX, (np.ones((10_000, 3)),))
    assert find_slow_lines(problem, jaxde.de(population=60)) == []
    (line,) = find_slow_lines(problem, jaxde.de(population=80))
    assert line.startswith(lines_of(misfit)[0]) and "over 2,097,152 multiplications" in line


def test_a_host_function_is_named():
    (line,) = find_slow_lines(jaxde.Problem(jaxde.host(np.sum), BOX), "de")
    assert line.endswith("jaxde.host calls Python")


def test_a_function_is_no_problem():
    with pytest.raises(TypeError, match=r"must be a jaxde\.Problem"):
        find_slow_lines(jnp.sum)
