"""One function by the native kernels and by the portable code, and how to compare the results."""

import jax
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from tsjax import host, native


def portable(function):
    compiled = jax.jit(function)

    def run(*arguments):
        with native.using(None):
            return compiled(*arguments)

    return run


def uncompiled(function, *arguments):
    """NumPy does what the kernels don't, so that a case of a new shape costs no compilation."""
    traced, shapes = jax.make_jaxpr(lambda *x: function(*x), return_shape=True)(*arguments)
    results = host.translate(traced).run(*map(np.asarray, jax.tree.leaves(arguments)))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def assert_same(actual, expected, tolerance=1e-8):
    """Integers, NaN and infinities exactly; the rest relative to the largest number of all."""
    assert jax.tree.structure(actual) == jax.tree.structure(expected)
    actual, expected = (list(map(np.asarray, jax.tree.leaves(x))) for x in (actual, expected))
    size = max(np.abs(x[np.isfinite(x)]).max(initial=1) for x in expected)
    for found, wanted in zip(actual, expected, strict=True):
        assert (found.shape, found.dtype) == (wanted.shape, wanted.dtype)
        if wanted.dtype.kind == "f":
            assert_allclose(found, wanted, rtol=0, atol=tolerance * size)
        else:
            assert_array_equal(found, wanted)


def like(tree, rng):
    """Random directions, for every array."""
    return jax.tree.map(lambda x: rng.normal(size=np.shape(x)), tree)
