"""Expected values come from ioh, or from the formulas of BBOB 2009."""

import json
import pickle
import subprocess
import sys
from importlib.util import find_spec

import jax
import numpy as np
import pandas as pd
import pytest

import jaxde
from jaxde.functions import bbob
from jaxde.internals.configuration import LOWERED_EVENT
from jaxde.internals.precision import use_precision
from jaxde.solver.program import TileTracer

needs_extra = pytest.mark.skipif(
    not (find_spec("bbobax") and find_spec("ioh")), reason="needs bbobax and ioh"
)
AS_IN_IOH = [function for function in range(1, 25) if function not in (7, 21, 22)]


def in_ioh(function, instance, variables):
    """The minimiser, and a function that gives each row's distance from the least value."""
    import ioh

    problem = ioh.get_problem(function, instance, variables)
    return problem.optimum.x, lambda rows: np.array(problem(rows)) - problem.optimum.y


def values(problem, rows):
    with use_precision("float64"):
        return np.asarray(_values(problem.fun, rows, *problem.args))


# Optimising the code would take longer than running it.
_values = jax.jit(
    lambda fun, rows, instance: jax.vmap(lambda x: fun(x, instance))(rows),
    static_argnums=0,
    compiler_options={"xla_backend_optimization_level": 0},
)


def points(minimiser):
    """The minimiser, and points near it, all over the box and outside it."""
    random, shape = np.random.default_rng(0), (30, len(minimiser))
    near = minimiser + np.logspace(-8, -1, shape[0])[:, None] * random.normal(size=shape)
    return np.vstack([minimiser, near, random.uniform(-5, 5, shape), random.uniform(-8, 8, shape)])


def each_instance(function, variables, instances=(1, 2, 15, 80, 200_000)):
    suite = bbob(variables, functions=[function], instances=instances)
    for instance, problem in zip(instances, suite.values(), strict=True):
        yield problem, *in_ioh(function, instance, variables)


@needs_extra
@pytest.mark.parametrize("variables", [2, 5, 40])
def test_every_minimum_lies_where_iohs_does(variables):
    for function in range(1, 25):
        for problem, minimiser, _ in each_instance(function, variables, (1, 15)):
            np.testing.assert_allclose(problem.args[0].x_opt, minimiser, rtol=0, atol=1e-9)


@needs_extra
@pytest.mark.parametrize(
    ("functions", "variables"),
    [
        ([6, 18], 3),
        *(pytest.param(AS_IN_IOH, size, marks=pytest.mark.slow) for size in (2, 5, 40)),
    ],
)
def test_the_values_are_iohs(functions, variables):
    for function in functions:
        # These three amplify the last bit of a rotation.
        rounding = 1e-8 if function in (16, 19, 23) else 1e-10
        for problem, minimiser, expected in each_instance(function, variables):
            rows = points(minimiser)
            np.testing.assert_allclose(
                values(problem, rows), expected(rows), rounding, rounding, err_msg=f"f{function}"
            )


@needs_extra
def test_f7_is_iohs_but_for_the_slope_on_its_lowest_step():
    for problem, minimiser, in_steps in each_instance(7, 5):
        rows = points(minimiser)
        slope = 0.1 * np.abs((rows - minimiser) @ problem.args[0].r[0]) / 1e4
        expected = np.maximum(in_steps(rows), slope)
        np.testing.assert_allclose(values(problem, rows), expected, rtol=1e-10, atol=1e-13)


@needs_extra
@pytest.mark.slow
@pytest.mark.parametrize("function", [21, 22])
def test_gallaghers_highest_peak_is_iohs_but_for_the_order_of_its_axes(function):
    for problem, minimiser, expected in each_instance(function, 5):
        rows = minimiser + 0.01 * problem.args[0].r
        np.testing.assert_allclose(
            sorted(values(problem, rows)), sorted(expected(rows)), 1e-6, 1e-12
        )


@needs_extra
def test_the_default_is_24_functions_in_15_instances_under_cocos_names():
    suite = bbob(2)
    assert len(suite) == 360
    assert [*suite][14:16] == ["bbob_f001_i15_d02", "bbob_f002_i01_d02"]
    problem = suite["bbob_f024_i15_d02"]
    assert (problem.optimum, problem.target, problem.x0) == (0, 1e-8, None)
    assert problem.bounds.tolist() == [[-5, 5]] * 2
    # A cluster's workers get copies, which must still share a compilation.
    assert pickle.loads(pickle.dumps(problem)).fun == suite["bbob_f024_i01_d02"].fun
    given = {"functions": np.array([3]), "instances": (one for one in [100])}
    assert [*bbob(np.int64(10), **given)] == ["bbob_f003_i100_d10"]


@needs_extra
@pytest.mark.slow
def test_a_study_compiles_once_and_resumes(tmp_path, monkeypatch):
    programs, everything, traced = [], [], TileTracer.trace
    monkeypatch.setattr(TileTracer, "trace", lambda *a: programs.append(1) or traced(*a))
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: everything.append(1) if event == LOWERED_EVENT else None
    )

    def study(instances, folder):
        suite = bbob(2, functions=[1, 8], instances=instances)
        keys = {"seeds": 2, "max_evals": 6_000, "store": tmp_path / folder, "progress": False}
        return jaxde.run_study(suite, jaxde.de(f=0.7), **keys)

    first = study([1, 2, 3], "first")
    assert len(programs) == 1
    everything.clear()
    study(range(4, 9), "second")
    assert study([1, 2, 3], "first").equals(first)
    assert not everything
    assert not jax.config.jax_enable_x64

    assert first.success.all()
    # A run stops at the end of the generation of 20 in which it hits.
    assert (20 * np.ceil(first.first_hit.sel({"tolerance": 1e-8}) / 20) == first.nfev).all()
    for name, run in zip(first.problem.values, first.x.values[:, 0], strict=True):
        facts = json.loads(first.definition.sel(problem=name).item())
        _, expected = in_ioh(facts["function"], facts["instance"], 2)
        np.testing.assert_allclose(first.fun.sel(problem=name)[0], expected(run), 0, 1e-12)

    jaxde.analysis.write_iohanalyzer(first, tmp_path / "runs.csv")
    exported = pd.read_csv(tmp_path / "runs.csv")
    assert exported.groupby("function").run.nunique().to_dict() == {1: 6, 8: 6}


@needs_extra
def test_cocos_current_instances_have_a_name():
    numbers = [1, 2, 3, 4, 5, 101, 102, 103, 104, 105, 106, 107, 108, 109, 110]
    assert list(bbob(2, functions=[1], instances="2023")) == [
        f"bbob_f001_i{number:02}_d02" for number in numbers
    ]


@needs_extra
def test_float32_stays_float32():
    with use_precision("float32"):
        for problem in bbob(3, functions=[16, 22], instances=[1]).values():
            assert jax.eval_shape(problem.fun, np.zeros(3), *problem.args).dtype == np.float32


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"variables": 1}, ValueError, "variables must be at least 2"),
        ({"variables": 41}, ValueError, "variables must be at most 40"),
        ({"variables": [2, 3]}, TypeError, "variables must be a whole number"),
        ({"functions": range(24)}, ValueError, "each of functions must be at least 1, not 0"),
        ({"functions": [25]}, ValueError, "each of functions must be at most 24"),
        ({"functions": "12"}, TypeError, "functions must be a sequence"),
        ({"functions": ["sphere"]}, TypeError, "each of functions must be a whole number"),
        ({"functions": []}, ValueError, "functions is empty"),
        ({"instances": 5}, TypeError, r"instances must be a sequence .* range\(1, 6\)"),
        ({"instances": "current"}, TypeError, 'or "2023" for COCO.s current ones'),
        ({"instances": np.array(5)}, TypeError, "instances must be a sequence"),
        ({"instances": [1, 2, 1]}, ValueError, "instances has 1 more than once"),
        ({"instances": [10**6]}, ValueError, "each of instances must be at most 200,000"),
    ],
)
def test_a_bad_argument_is_named(given, error, message):
    with pytest.raises(error, match=message):
        bbob(**{"variables": 2} | given)


def test_without_the_extra_the_error_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "bbobax", None)
    with pytest.raises(ImportError, match=r"needs the package bbobax.*jaxde\[bbob\]"):
        bbob(2)


@pytest.mark.slow
def test_bbobax_is_imported_only_for_a_call():
    code = "import sys; from jaxde.functions import *; sys.exit('bbobax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
