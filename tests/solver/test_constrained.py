"""Four problems of the CEC 2006 suite (Liang et al., 2006), with their known optima."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxde


def g01(x):
    return 5 * x[:4].sum() - 5 * (x[:4] ** 2).sum() - x[4:].sum()


def g01_limits(x):
    return [
        *(2 * x[i] + 2 * x[j] + x[9 + i] + x[9 + j] - 10 for i, j in [(0, 1), (0, 2), (1, 2)]),
        *(-8 * x[i] + x[9 + i] for i in range(3)),
        *(-2 * x[3 + 2 * i] - x[4 + 2 * i] + x[9 + i] for i in range(3)),
    ]


def g04(x):
    return 5.3578547 * x[2] ** 2 + 0.8356891 * x[0] * x[4] + 37.293239 * x[0] - 40792.141


def g04_limits(x):
    u = 85.334407 + 0.0056858 * x[1] * x[4] + 0.0006262 * x[0] * x[3] - 0.0022053 * x[2] * x[4]
    v = 80.51249 + 0.0071317 * x[1] * x[4] + 0.0029955 * x[0] * x[1] + 0.0021813 * x[2] ** 2
    w = 9.300961 + 0.0047026 * x[2] * x[4] + 0.0012547 * x[0] * x[2] + 0.0019085 * x[2] * x[3]
    return [u - 92, -u, v - 110, 90 - v, w - 25, 20 - w]


def g06(x):
    return (x[0] - 10) ** 3 + (x[1] - 20) ** 3


def g06_limits(x):
    return [100 - (x[0] - 5) ** 2 - (x[1] - 5) ** 2, (x[0] - 6) ** 2 + (x[1] - 5) ** 2 - 82.81]


def g08(x):
    waves = jnp.sin(2 * jnp.pi * x)
    return -(waves[0] ** 3) * waves[1] / (x[0] ** 3 * (x[0] + x[1]))


def g08_limits(x):
    return [x[0] ** 2 - x[1] + 1, 1 - x[0] + (x[1] - 4) ** 2]


PROBLEMS = {
    "g01": (g01, g01_limits, [(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)], -15),
    "g04": (g04, g04_limits, [(78, 102), (33, 45)] + [(27, 45)] * 3, -30665.5386717834),
    "g06": (g06, g06_limits, [(13, 100), (0, 100)], -6961.81387558015),
    "g08": (g08, g08_limits, [(0, 10)] * 2, -0.0958250414180359),
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n == "g06" else pytest.mark.slow) for n in PROBLEMS]
)
def test_the_defaults_reach_the_known_optimum_feasibly(name):
    fun, limits, bounds, optimum = PROBLEMS[name]
    for seed in range(5):
        result = jaxde.minimize(fun, bounds, constraints=limits, seed=seed)
        assert result.success
        assert result.fun == pytest.approx(optimum, abs=1e-4)
        # NumPy rounds otherwise than compiled code, and the optimum is on the constraints.
        assert np.max(limits(result.x)) <= 1e-12


def test_a_feasible_point_is_so_again_to_within_the_rounding_that_the_manual_states():
    def limit(x, xp=jnp):
        return 1000 * xp.sin(x[0]) + 3 * x[1] ** 2 - 500

    for seed in range(20):
        found = jaxde.minimize(
            _falling, [(0, 1.5)] * 2, constraints=limit, algorithm="de", seed=seed
        )
        assert found.success and -1e-3 < limit(found.x, np) <= 1e-15 * 500


def _falling(x):
    return -x.sum()
