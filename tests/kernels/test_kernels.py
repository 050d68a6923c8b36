import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax
from numpy.testing import assert_allclose, assert_array_equal

import tsjax as ts
from tsjax.derivatives import Differentiable
from tsjax.kernels.suitability import ELEMENTWISE
from tsjax.linalg import factors

RANDOM = np.random.default_rng(0)


def lowered_in_a_loop(function, *arguments):
    def loop(*arguments):
        stacked = jax.tree.map(lambda x: jnp.stack([x, x]), arguments)
        return jax.tree.map(lambda x: x[1], lax.map(lambda own: function(*own), stacked))

    return jax.jit(Differentiable(loop)).lower(*arguments)


def in_a_kernel(function, *arguments):
    lowered = lowered_in_a_loop(function, *arguments)
    assert lowered.as_text().count("xla_cpu_small_call") == 1
    return lowered.compile()(*arguments)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_listed_operation_gives_what_it_does_outside(dtype):
    binary = "add atan2 div eq ge gt le lt max min mul ne pow rem sub".split()  # noqa: SIM905

    def each(a, b):
        return {
            name: getattr(lax, name)(*(a, b)[: 1 + (name in binary)])
            for name in ELEMENTWISE.split()
        }

    values = np.array([-2.5, -0.3, 0, 0.4, 1.7, np.inf, np.nan], dtype)
    pair = np.repeat(values, len(values)), np.tile(values, len(values))
    found = in_a_kernel(each, *pair)
    for name, expected in jax.jit(each)(*pair).items():
        assert_allclose(found[name], expected, 50 * np.finfo(dtype).eps, err_msg=name)


@settings(max_examples=25)
@given(
    st.sampled_from(
        ["ij,jk->ik", "ji,kj->ik", "ij,j->i", "j,j->", "i,k->ik", "kij,jk->ki", "jik,kj->i"]
    ),
    st.sampled_from([0, 1, 3, 32, 33, 100, 200]),
    st.integers(1, 5),
    st.integers(1, 5),
)
def test_products_are_numpys(subscripts, j, i, k):
    sizes, random = {"i": i, "j": j, "k": k}, np.random.default_rng([i, j, k])
    shapes = [[sizes[axis] for axis in axes] for axes in subscripts.split("->")[0].split(",")]
    left, right = (random.normal(size=shape) for shape in shapes)
    found = in_a_kernel(lambda a, b: jnp.einsum(subscripts, a, b), left, right)
    assert_allclose(found, np.einsum(subscripts, left, right), 1e-12, 1e-13)


def test_large_reductions_keep_nan_and_need_no_library():
    def each(x, library=jnp):
        reductions = library.sum, library.max, library.min
        return [reduce(x, axis) for reduce in reductions for axis in (0, 1, None)]

    x = RANDOM.normal(size=(90, 90))
    for matrix in (x, np.where(x > 3, np.nan, x), (9 * x).astype(np.int32)):
        for found, expected in zip(in_a_kernel(each, matrix), each(matrix, np), strict=True):
            assert_allclose(found, expected, 1e-12, 1e-12)


def test_long_scans_and_searches_need_no_library():
    def each(x):
        return (
            lax.cummax(x),
            (x > 3).any(0),
            (x > -5).all(),
            x.argmax(0),
            (x > 0).sum(),
            x.T @ x[:, 0],
        )

    x = RANDOM.normal(size=(4096, 2))
    for found, expected in zip(in_a_kernel(each, x), each(x), strict=True):
        assert_allclose(found, expected, 1e-12)


def test_scatters_add_repeats_and_treat_bad_indices_as_outside():
    def each(x, places, rows):
        return [
            x.at[places].add(rows),
            x.at[places].add(rows, mode="clip"),
            x.at[places[1:]].set(rows[1:]),
            x.at[1:3, ::2].set(7),
            x.at[places[:2], places[2:] % 3].add(rows[0, :2]),
            jax.vmap(lambda row, place: row.at[place].add(1))(x, places),
        ]

    arguments = RANDOM.normal(size=(4, 3)), np.array([2, 2, 9, -1]), RANDOM.normal(size=(4, 3))
    for found, expected in zip(
        in_a_kernel(each, *arguments), jax.jit(each)(*arguments), strict=True
    ):
        assert_allclose(found, expected, 1e-15)


@pytest.mark.parametrize("size", [2, 5, 16])
def test_factorisations_are_scipys_in_any_units(size):
    def each(matrix, cov, wide):
        return *factors.invert(matrix), *factors.whiten(cov), factors.triangularize(wide)

    units = 10 ** RANDOM.uniform(-8, 8, (size, 1))
    matrix = RANDOM.normal(size=(size, size)) * (1 - np.eye(size))  # so it needs pivots
    wide = RANDOM.normal(size=(size, size + 3))
    root = scipy.linalg.cholesky(wide @ wide.T, lower=True)
    inverse, log_det, whitener, stds, triangle = in_a_kernel(
        each, matrix * units.T, units * (wide @ wide.T) * units.T, 1e170 * units * wide
    )
    assert_allclose(units * inverse, np.linalg.inv(matrix), 1e-10, 1e-12)
    assert_allclose(log_det, np.linalg.slogdet(matrix)[1] + np.log(units).sum(), 1e-12)
    assert_allclose(whitener * units.T, np.linalg.inv(root), 1e-10, 1e-12)
    assert_allclose(stds, units[:, 0] * np.diag(root), 1e-11)
    assert_allclose(triangle / 1e170 / units, root, 1e-10, 1e-12)


def test_factorisations_of_what_is_singular_or_empty():
    def each(flat, indefinite, empty):
        return (
            factors.invert(flat)[0],
            factors.whiten(indefinite),
            factors.triangularize(flat),
            factors.invert(empty),
        )

    flat = np.array([[0.0, 0, 0], [1, 2, 3], [2, 4, 6]])
    inverse, failed, triangle, (empty, log_det) = in_a_kernel(
        each, flat, np.diag([1.0, -1, 1]), np.zeros((0, 0))
    )
    assert not np.isfinite(inverse).all()
    assert all(np.isnan(x).all() for x in failed)
    assert_allclose(triangle @ triangle.T, flat @ flat.T, 1e-14)
    assert (empty.shape, log_det) == ((0, 0), 0)


def test_operands_that_simplify_away_do_not_abort_xla():
    def loop(x, idle, empty):
        def step(_, carry):
            kept = lax.optimization_barrier((carry[0], idle))[0]
            return kept + jnp.arange(3.0) + empty.sum(), carry[1]

        return lax.fori_loop(0, 4, step, (x, 2.0))[0]

    found = jax.jit(Differentiable(loop))(np.ones(3), np.ones(5), np.ones(0))
    assert_array_equal(found, [1, 5, 9])


@pytest.mark.parametrize(
    ("function", "shape"),
    [
        (jnp.sort, 5),
        (lambda x: x @ x, (40, 40)),
        (jnp.sin, 10**5),
        (lambda x: abs(1j * x), 3),
        (lambda x: jnp.asarray(x).at[0].apply(jnp.exp), 3),
    ],
)
def test_a_loop_that_needs_a_library_or_is_large_is_left_alone(function, shape):
    x = RANDOM.normal(size=shape)
    lowered = lowered_in_a_loop(function, x)
    assert "xla_cpu_small_call" not in lowered.as_text()
    assert_allclose(lowered.compile()(x), function(x), 1e-12)


def test_only_the_cpu_gets_kernels_and_they_can_be_turned_off(monkeypatch):
    def gradient(scale, y):
        ssm = ts.StateSpace(transition=0.5 * np.eye(2), shock_loading=scale, design=np.eye(2))
        return ts.loglik(ssm, y, method="kalman")

    arguments = np.array([[1, 0.2], [0, 1]]), RANDOM.normal(size=(20, 2))

    def text(platform):
        exported = jax.export.export(jax.jit(jax.grad(gradient)), platforms=[platform])
        return exported(*arguments).mlir_module()

    assert ["xla_cpu_small_call" in text(x) for x in ("cpu", "cuda", "tpu")] == [True, False, False]
    fused = jax.jit(jax.grad(gradient))(*arguments)
    monkeypatch.setenv("TSJAX_KERNELS", "0")
    jax.clear_caches()
    assert "xla_cpu_small_call" not in text("cpu")
    assert_allclose(jax.jit(jax.grad(gradient))(*arguments), fused, 1e-12)
