"""Each test names one thing that jaxde relies on and JAX does not promise.

When a new JAX breaks jaxde, run these first. The class of a failing test is the file to mend, in
`jaxde/internals`.
"""

import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxde.internals import configuration, jax_errors, jaxprs, kernel
from jaxde.internals.effort import measure_effort
from jaxde.internals.interpreter import interpret
from jaxde.internals.precision import use_precision
from jaxde.xla.device import by_device, trace_for
from jaxde.xla.fence import fence

pytestmark = pytest.mark.versions

X = np.arange(1, 5, dtype=np.float32)


def trace(function):
    return jax.make_jaxpr(lambda x: function(x))(X)


def error_of(function):
    with pytest.raises((TypeError, ValueError, IndexError)) as raised:
        trace(function)
    return raised.value


@jax.custom_vjp
def reverse_only(x):
    return 2 * x


reverse_only.defvjp(lambda x: (2 * x, None), lambda _, change: (2 * change,))


class TestJaxprs:
    def test_an_operation_holds_its_inner_programs_in_its_params(self):
        def nested(x):
            inner = jax.jit(lambda y: lax.cond(y[0] > 0, jnp.tanh, jnp.cos, y))
            return lax.while_loop(lambda y: y[0] < 9, lambda y: y + inner(y), x)

        assert {"while", "jit", "cond", "tanh", "cos"} <= set(jaxprs.list_primitives(trace(nested)))

    def test_a_branch_by_platform_says_which_is_the_cpus(self):
        traced = trace(lambda x: lax.platform_dependent(x, cpu=jnp.tanh, default=jnp.cos))
        assert set(jaxprs.list_primitives(traced)) & {"tanh", "cos"} == {"tanh"}

    def test_a_jitted_call_has_its_program_under_jaxpr(self):
        twice = jax.jit(lambda x: lax.sin(lax.cos(x)))
        assert jaxprs.count_operations(trace(lambda x: twice(lax.exp(x)))) == 3

    @pytest.mark.parametrize(
        "use",
        [
            lambda data: lambda x: x * data,
            lambda data: lambda x: x * float(data[0]),
            lambda data: jax.jit(lambda x: x * data),
            lambda data: lambda x: lax.map(lambda one: one * data, x),
            lambda data: lambda x: jax.pure_callback(lambda y: y * data, x, x),
        ],
        ids=["array", "number", "jit", "loop", "callback"],
    )
    def test_a_trace_shows_every_value_that_was_read_and_no_address(self, use):
        first, again, other = (jaxprs.fingerprint_of(trace(use(X * k))) for k in (1, 1, 2))
        assert first == again != other

    def test_own_derivatives_are_operations_named_custom_jvp_and_custom_vjp(self):
        traces = [trace(one) for one in (lax.sin, jax.nn.relu, reverse_only)]
        assert [jaxprs.has_own_derivative(one) for one in traces] == [False, True, True]
        assert [jaxprs.has_own_derivative(one, True) for one in traces] == [False, False, True]

    def test_a_traced_array_is_a_tracer(self):
        seen = []
        trace(lambda x: seen.append(jaxprs.is_traced({"x": [x]})))
        assert seen == [True] and not jaxprs.is_traced({"x": [jnp.asarray(X)]})


class TestEffort:
    def test_a_scan_has_its_length_in_its_params(self):
        traced = trace(lambda x: lax.scan(lambda y, _: (lax.sin(y), None), x, length=7)[0])
        assert measure_effort(traced, X.dtype)[:3] == (7 * 4, 7, 4 * 4)

    def test_a_product_says_which_axes_it_sums(self):
        """Three sums of 64 terms, which are counted eight at a time."""
        product = jax.make_jaxpr(lax.dot)(np.ones((3, 64), np.float32), np.ones(64, np.float32))
        assert measure_effort(product, X.dtype).operations == 3 * 64 / 8


class TestInterpreter:
    def test_an_operation_can_be_bound_again_from_its_params(self):
        def mixed(x):
            total = lax.scan(lambda sum_, one: (sum_ + one, None), 0.0, x)[0]
            return jax.nn.softplus(x).sum() + reverse_only(x) @ X + total

        (value,) = interpret(trace(mixed), [X], lambda *operation: operation[-1], ())
        assert value == pytest.approx(np.log1p(np.exp(X)).sum() + 2 * 30 + 10, rel=1e-6)

    def test_a_jitted_call_and_relu_can_be_opened(self):
        def amend(name, operands, params, output):
            return output + 100 * (name in ("max", "abs"))

        traced = trace(lambda x: jax.nn.relu(x - 2) + jax.jit(jnp.abs)(-x))
        (values,) = interpret(traced, [X], amend, ["max"])
        assert values.tolist() == [201, 202, 204, 206]


class TestKernel:
    def test_xla_keeps_a_call_that_is_marked_as_small(self):
        def double_thrice(x):
            return lax.while_loop(lambda y: y[0] < 8, lambda y: 2 * y, x)

        lowered = jax.jit(lambda x: kernel.call_in_one_kernel(double_thrice, x)).lower(X)
        compiled = lowered.compile(kernel.find_cpu_options(in_one_kernel=True))
        assert 'xla_cpu_small_call="true"' in lowered.as_text().replace(" = ", "=")
        assert 'xla_cpu_small_call="true"' in compiled.as_text()
        assert compiled(X).tolist() == [8, 16, 24, 32]

    def test_xla_knows_the_option_that_keeps_the_code_in_one_piece(self):
        assert "xla_cpu_parallel_codegen_split_count" in kernel.find_cpu_options()

    def test_a_sort_and_a_product_have_the_names_that_keep_them_out(self):
        fitting = [kernel.fits_one_kernel(trace(f)) for f in (jnp.exp, jnp.sort, lambda x: x @ x)]
        assert fitting == [True, False, False]


class TestPrecision:
    @pytest.mark.parametrize("order", [("float32", "float64"), ("float64", "float32")])
    def test_jax_looks_arrays_up_where_the_patch_is(self, order):
        data = np.array([1 + 2.0**-40])
        for dtype in order:
            with use_precision(dtype):
                value = np.asarray(jax.jit(lambda x: x * data)(jnp.ones(1)))
            assert value.dtype == dtype and value == data.astype(dtype)


class TestConfiguration:
    def test_jaxs_settings_are_context_managers_at_its_top_level(self):
        with jax.numpy_rank_promotion("raise"), jax.debug_nans(True):
            active, seen = configuration.read_configuration(), []

        def look():
            with configuration.use_configuration(active):
                seen.append(jax.config.jax_numpy_rank_promotion)

        (thread := threading.Thread(target=look)).start()
        thread.join()
        assert seen == ["raise"] and configuration.debugs_nans(active)

    def test_lowering_is_announced_under_its_name(self):
        events = set()
        jax.monitoring.register_event_duration_secs_listener(
            lambda name, *_, **__: events.add(name)
        )
        jax.jit(lambda x: x + 1).lower(X)
        assert configuration.LOWERED_EVENT in events


class TestJaxErrors:
    @pytest.mark.parametrize(
        "function",
        [
            lambda x: np.sum(np.asarray(x)),
            lambda x: x if x[0] > 0 else -x,
            lambda x: x[x > 0],
            lambda x: jnp.zeros(x[0].astype(int)),
            lambda x: x[: x[0].astype(int)],
            lambda x: x.__setitem__(0, 1),
        ],
        ids=["numpy", "if", "mask", "shape", "slice", "assignment"],
    )
    def test_the_errors_of_untraceable_code(self, function):
        assert jax_errors.is_untraceable(error_of(function))

    def test_the_words_for_a_float_as_an_index(self):
        assert jax_errors.is_float_index(error_of(lambda x: x[x[0]]))

    def test_the_words_for_a_carry_of_another_precision(self):
        def widen(x):
            return lax.fori_loop(0, 2, lambda _, y: y + np.float64(1), x)

        with use_precision("float64"):
            assert jax_errors.is_mixed_precision(error_of(widen))

    def test_the_words_for_too_little_memory(self):
        with pytest.raises((jax.errors.JaxRuntimeError, MemoryError, ValueError)) as raised:
            jnp.zeros((2**24, 2**24), np.int8).block_until_ready()
        assert jax_errors.is_out_of_memory(raised.value)


class TestXla:
    """These are of `jaxde/xla`, which uses only what is public, but needs it to behave so."""

    def test_jits_cache_tells_user_contexts_apart(self):
        chosen = jax.jit(lambda: by_device(cpu=lambda: 1, other=lambda: 2))
        for cpu, expected in ((True, 1), (False, 2)):
            with trace_for(cpu=cpu):
                assert chosen() == expected

    def test_the_cpus_compiler_keeps_a_loop_that_never_runs(self):
        with trace_for(cpu=True):
            text = jax.jit(lambda x: fence(jnp.sin(x)) * 2).lower(X).compile().as_text()
        assert " while(" in text
