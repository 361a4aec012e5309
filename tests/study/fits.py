"""One function with many data sets. The store in `data_sets_0_2` is of the first three."""

import jax.numpy as jnp
import numpy as np

import jaxde

BOX = [(0, 5), (0, 3), (-1, 1)]
T = np.linspace(0, 4, 12)
KEYS = {"algorithm": jaxde.de(population=10), "max_evals": 100}


def decay(x, t, y):
    return jnp.sum((x[0] * jnp.exp(-x[1] * t) + jnp.sin(x[2]) - y) ** 2)


def data(count, points=12):
    return np.arange(1, count + 1)[:, None] / 16 + np.arange(points) / 8


def fits(count, fun=decay):
    return [jaxde.Problem(fun, BOX, (T, y)) for y in data(count)]


def fit_all(problems, **keys):
    keys = {"seeds": 1, "max_evals": KEYS["max_evals"], "progress": False} | keys
    return jaxde.run_study(problems, {"de": KEYS["algorithm"]}, **keys)
