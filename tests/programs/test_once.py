"""`Program.once` gives the compiled program's answer, and compiles only where it must or should."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from tsjax.programs import Program, Static, meanwhile, random_key, repeating, run_once

WEIGHTS = np.arange(3.0)


@Program
def recursion(factor, x):
    last, path = lax.scan(lambda c, now: (factor.value * c + now,) * 2, 0.0, x)
    return {"last": last, "path": path, "given": x, "constant": jnp.asarray(WEIGHTS.copy())}


@pytest.mark.parametrize(("length", "count"), [(5, 0), (100_000, 1)])
def test_only_a_long_loop_is_compiled_and_either_gives_numpy_arrays(length, count, compilations):
    found = recursion.once(Static(0.5), np.ones(length))
    assert len(compilations) == count
    assert {type(x) for x in found.values()} == {np.ndarray}
    for name, expected in recursion(Static(0.5), np.ones(length)).items():
        np.testing.assert_allclose(found[name], expected, 1e-14, strict=True)


def test_a_primitive_without_a_rule_is_compiled_unless_it_is_dead(compilations):
    x = np.array([1.0, 2.0])
    Program(lambda x: (lax.bessel_i0e(x), x + 1)[1]).once(x)
    assert not compilations
    np.testing.assert_allclose(Program(lax.bessel_i0e).once(x), [0.46575961, 0.30850832])


def test_a_change_to_a_result_reaches_neither_the_arguments_nor_the_next_call():
    x = np.ones(3)
    for result in recursion.once(Static(0.5), x).values():
        result[...] = -1
    assert (x == 1).all()
    np.testing.assert_array_equal(recursion.once(Static(0.5), x)["constant"], WEIGHTS)


def test_it_is_traced_once_for_a_signature_and_follows_the_precision():
    traces = []
    double = Program(lambda x: traces.append(x) or 2 * x)
    assert (double.once(1.5), double.once(2.5), len(traces)) == (3, 5, 1)
    with jax.enable_x64(False):
        assert double.once(np.ones(2)).dtype == np.float32
    assert double.once(np.ones(2)).dtype == np.float64


def test_a_key_is_jaxs_own_and_compiles_nothing(compilations):
    key = random_key(2**35 + 1)
    draws = run_once(jax.random.normal, key, shape=(3,))
    assert not compilations
    assert key == jax.random.key(2**35 + 1)
    np.testing.assert_allclose(draws, jax.random.normal(key, (3,)), 1e-14)


@pytest.mark.parametrize(
    "setting", [lambda: jax.default_prng_impl("rbg"), lambda: jax.threefry_partitionable(False)]
)
def test_other_generators_are_followed(setting):
    run_once(jax.random.normal, random_key(1))
    with setting():
        expected = jax.random.normal(jax.random.key(1))
        assert run_once(jax.random.normal, random_key(1)) == expected


def test_under_a_transformation_it_is_an_ordinary_function():
    slopes = jax.grad(lambda x: recursion.once(Static(0.5), x)["last"])(np.ones(3))
    np.testing.assert_allclose(slopes, [0.25, 0.5, 1])


def test_many_calls_repay_compiling(compilations):
    with repeating(1_000_000):
        assert recursion.once(Static(0.25), np.ones(2))["last"] == 1.25
    assert len(compilations) == 1


def test_work_is_done_meanwhile_if_something_compiles():
    done, cube = [], Program(lambda x: x**3)
    with meanwhile(lambda: done.append(Program(jnp.square).compile(1.0)(3.0))):
        assert cube.compile(1.0)(2.0) == 8
    assert done == [9]
