"""Bad arguments, and what a `Problem` makes of good ones."""

import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import jaxde
from jaxde.functions import sphere
from jaxde.internals.precision import use_precision
from jaxde.problem.objective import Model
from jaxde.problem.scoring import round_whole, search_box


def assigning(x):
    x[0] = 0
    return x.sum()


BAD = [
    ({"fun": 3}, TypeError, "fun must be a function"),
    ({"fun": lambda x: x**2}, ValueError, "fun must return one number.*jnp.sum"),
    ({"fun": lambda x: None}, TypeError, "fun must return numbers"),
    ({"fun": lambda x: []}, ValueError, "fun must return one number"),
    ({"fun": lambda x: "low"}, TypeError, "fun must return numbers"),
    ({"fun": lambda x: 1j * x[0]}, TypeError, "fun must return real"),
    *[
        ({"fun": fun}, TypeError, r"cannot trace fun.*NumPy.*jaxde\.host\(fun\)")
        for fun in (
            lambda x: np.sin(x).sum(),
            lambda x: np.array([x[0], x[1]]).sum(),
            lambda x: math.sin(x[0]),
            lambda x: x[0] if x[0] > 0 else 0,
            lambda x: max(x),
            lambda x: x[x > 0].sum(),
            assigning,
        )
    ],
    ({"fun": lambda x, n: x[:n].sum(), "args": (1,)}, TypeError, "cannot trace fun.*partial"),
    ({"bounds": [(0, 1), (0, np.inf)]}, ValueError, "bounds of variable 1 must be finite"),
    ({"bounds": [(0, 1), (np.nan, 1)]}, ValueError, "bounds of variable 1 must be finite"),
    ({"bounds": [(0, 1), (None, 1)]}, ValueError, "bounds of variable 1 must be finite"),
    ({"bounds": [(0, 1), (2, 1)]}, ValueError, "bounds of variable 1 are reversed"),
    ({"bounds": [(0, 1e39)], "dtype": "float32"}, ValueError, "bounds of variable 0.*float32"),
    *[
        ({"bounds": bounds}, ValueError, "bounds must hold a")
        for bounds in ([], (0, 1), [(0, 1), (0,)], [(0, 1, 2)], "wide", None)
    ],
    ({"args": 3.0}, TypeError, r"args=\(value,\)"),
    ({"args": (2**70,)}, ValueError, "args"),
    ({"args": (2**40,), "dtype": "float32"}, ValueError, "args"),
    ({"constraints": [3.0]}, TypeError, "constraints must be a function"),
    ({"constraints": {"type": "eq", "fun": sum}}, TypeError, "give equalities=h"),
    ({"constraints": Bounds(0, 1)}, TypeError, "Bounds as bounds"),
    ({"constraints": NonlinearConstraint(sum, 1, 0)}, ValueError, "can never hold"),
    ({"constraints": NonlinearConstraint(sum, [0, 0], 1)}, ValueError, "limits for 2 values"),
    ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, ValueError, "3 columns"),
    ({"constraints": LinearConstraint([1, 1], 0, 1, True)}, ValueError, "keep_feasible"),
    ({"equalities": 1.0}, TypeError, "equalities must be a function"),
    ({"equalities": lambda x: x[0] == 1}, TypeError, "for a = b, return a - b"),
    ({"equality_tolerance": 0}, ValueError, "equality_tolerance"),
    ({"bounds": {}}, ValueError, "names no parameter"),
    ({"bounds": {"a": 1}}, ValueError, "bounds of 'a' must be one pair"),
    ({"bounds": {"a": [(0, 1), (2, 3)]}}, ValueError, "bounds of 'a' must be one pair"),
    ({"bounds": {"a": {"b": (0, [1, -1])}}}, ValueError, r"'a.b\[1\]'"),
    ({"bounds": {"rate": (0, 1)}, "x0": {"rat": 0}}, ValueError, "Did you mean 'rate'"),
    ({"bounds": {"a": (0, 1), "b": (0, 1)}, "x0": {"a": 0}}, ValueError, "x0 lacks 'b'"),
    ({"callback": lambda x, convergence: None}, TypeError, "callback.*one argument"),
    ({"tol": -1}, ValueError, "tol"),
    ({"max_seconds": "1"}, TypeError, "max_seconds"),
    ({"maxiter": 10}, TypeError, "'maxiter'. Use max_evals"),
    ({"popsize": 10, "rng": 1}, TypeError, r"(?s)population=.*Use seed"),
    ({"max_eval": 10}, TypeError, "Did you mean 'max_evals'"),
    ({"fun": lambda x: (x @ x, {"r": x})}, ValueError, r"\(loss, aux\)"),
    ({"fun": lambda x: x[x[0]], "integrality": True}, TypeError, r"astype\(int\)"),
    ({"constraints": lambda x: x[0] <= 1}, TypeError, "constraints.*return a - b"),
    ({"constraints": lambda x: [x[0] - 1, x[1] <= 1]}, TypeError, "constraints.*return a - b"),
    ({"constraints": lambda x: None}, TypeError, "constraints must return numbers"),
    ({"constraints": lambda x: np.cos(x)}, TypeError, "cannot trace constraints"),
    ({"fun": Model(), "constraints": sphere}, ValueError, "cannot be added"),
    *[
        ({"integrality": marks}, ValueError, "integrality must be")
        for marks in ([True], [0, 2], "yes", [[1], 0])
    ],
    ({"integrality": True, "bounds": [(0, 1), (0.2, 0.9)]}, ValueError, "integrality.*variable 1"),
    ({"x0": [0.5, 1.5]}, ValueError, "x0 is outside the bounds of variable 1"),
    ({"x0": [np.nan, 0]}, ValueError, "x0 is outside the bounds of variable 0"),
    ({"x0": [0, 0, 0]}, ValueError, "x0 has shape"),
    ({"x0": "middle"}, TypeError, "x0"),
    ({"target": np.nan}, ValueError, "target"),
    ({"target": "0"}, TypeError, "target"),
    ({"algorithm": "shad"}, ValueError, "algorithm 'shad'. Did you mean 'shade'"),
    ({"algorithm": "lsrtde/rand/1"}, ValueError, "algorithm 'lsrtde' has one strategy"),
    ({"algorithm": jaxde.jso}, TypeError, "algorithm.*call the factory"),
    ({"max_evals": 0}, ValueError, "max_evals"),
    ({"max_evals": 100.5}, ValueError, "max_evals"),
    ({"max_evals": np.inf}, ValueError, "max_evals"),
    ({"max_evals": 2**31}, ValueError, "max_evals"),
    ({"max_evals": 19, "algorithm": "de"}, ValueError, "max_evals.*which is 20"),
    ({"seed": -1}, ValueError, "seed"),
    ({"seed": None}, TypeError, "seed"),
    ({"polish": "yes"}, TypeError, "polish"),
    ({"polish": True, "fun": jaxde.host(sum)}, ValueError, "polish needs gradients"),
    ({"dtype": "float16"}, ValueError, "dtype"),
    ({"dtype": "double precision"}, ValueError, "dtype"),
    ({"dtype": "f8,,"}, ValueError, "dtype"),
]


@pytest.mark.versions
@pytest.mark.parametrize(("given", "error", "message"), BAD)
def test_a_bad_argument_is_named_before_anything_is_compiled(given, error, message, compilations):
    with compilations() as seen, pytest.raises(error, match=message):
        jaxde.minimize(**{"fun": sphere, "bounds": [(0, 1)] * 2, **given})
    assert not seen


def test_a_compilation_would_be_seen(compilations):
    with compilations() as seen:
        jax.jit(lambda x: x + 1)(1.0)
    assert seen


@pytest.mark.versions
def test_an_objectives_own_error_is_not_rewritten():
    def broken(x):
        raise ValueError("no such reservoir")

    with pytest.raises(ValueError, match=r"^no such reservoir"):
        jaxde.minimize(broken, [(0, 1)])


@pytest.mark.parametrize("name", ["optimum", "maximize"])
def test_a_bad_argument_of_problem_alone_is_named(name):
    with pytest.raises(TypeError, match=name):
        jaxde.Problem(sphere, [(0, 1)], **{name: "yes"})


@pytest.mark.versions
def test_scipys_bounds_are_accepted():
    assert jaxde.Problem(sphere, Bounds([0, 1], 2)).bounds.tolist() == [[0, 2], [1, 2]]


def test_a_problem_keeps_its_arguments_through_pickling():
    args = ({"name": "a", "weight": 2.0, "on": True}, None, [3])
    copy = pickle.loads(pickle.dumps(jaxde.Problem(sphere, [(0, 1)], args, maximize=True)))
    assert (copy.fun, copy.args, copy.maximize) == (sphere, args, True)


def test_each_whole_number_in_the_bounds_has_an_equal_share_of_the_search():
    problem = jaxde.Problem(sphere, [(-1.7, 2.0), (0, 1)], integrality=jnp.array([1, 0]))

    @jax.vmap
    def point(share):
        lower, upper = search_box(problem)
        return round_whole(problem, lower + share * (upper - lower))

    shares = np.array([0, *(np.arange(400) + 0.5) / 400, 1])
    with use_precision("float64"):
        whole, real = np.asarray(jax.jit(point)(shares)).T
    np.testing.assert_array_equal(whole, np.repeat([-1, 0, 1, 2], [101, 100, 100, 101]))
    np.testing.assert_array_equal(real, shares)
    assert not np.signbit(whole[whole == 0]).any()
