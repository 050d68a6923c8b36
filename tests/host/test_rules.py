"""NumPy gives each primitive the types and values that XLA does, awkward operands included."""

import warnings

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from tsjax import host
from tsjax.host import arithmetic
from tsjax.linalg import factors

AWKWARD = [0.0, -0.0, 1, -1, 0.5, -0.5, 2.5, -3, np.inf, -np.inf, np.nan, 3e9, -3e9, 1e20, -1e20]
FLOATS = pytest.mark.parametrize("dtype", [np.float64, np.float32])


def agree(function, *operands, tolerance=None):
    traced = jax.jit(function).trace(*operands)
    with warnings.catch_warnings(action="error"):
        found = host.translate(traced.jaxpr).run(*operands)
    expected = jax.tree_util.tree_leaves_with_path(traced.lower().compile()(*operands))
    for ours, (path, theirs) in zip(found, expected, strict=True):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype), path
        if ours.dtype.kind in "fc":
            close = tolerance or 200 * np.finfo(ours.dtype).eps
            np.testing.assert_allclose(ours, theirs, close, close, err_msg=str(path))
        else:
            np.testing.assert_array_equal(ours, theirs, str(path))


def numbers(dtype, seed=0):
    random = np.random.default_rng(seed)
    if np.dtype(dtype).kind == "f":
        return np.array([*AWKWARD, *random.normal(size=9)], dtype)
    ends = np.iinfo(dtype)
    small = np.array([0, 1, -1, 31, 32, 64, *random.integers(-9, 9, 8)]).astype(dtype)
    return np.concatenate([small, np.array([ends.min, ends.max], dtype)])


def pairs(dtype):
    return np.meshgrid(numbers(dtype), numbers(dtype, 1))


def each(names, *operands):
    return {name: getattr(lax, name)(*operands) for name in names.split()}


UNARY = """abs acos acosh asin asinh atan atanh cbrt ceil cos cosh digamma erf erf_inv erfc exp exp2
expm1 floor is_finite lgamma log log1p logistic neg round rsqrt sign sin sinh sqrt square
stop_gradient tan tanh"""
BINARY = "add sub mul div rem max min eq ne ge gt le lt"
BITWISE = """bitwise_and bitwise_or bitwise_xor shift_left shift_right_arithmetic
shift_right_logical"""


@FLOATS
def test_functions_of_one_float(dtype):
    def apply(x):
        powers = [lax.integer_pow(x, n) for n in (-2, -1, 0, 2, 3)]
        casts = [x.astype(kind) for kind in ("?", "i4", "i8", "u4", "f4", "f8")]
        bits = lax.bitcast_convert_type(jnp.nan_to_num(x), np.uint16)
        rest = jnp.round(x), 1 / jnp.sign(x), jnp.copy(x), lax.bitcast_convert_type(bits, dtype)
        return each(UNARY, x), powers, casts, bits, rest

    agree(apply, numbers(dtype))
    agree(lambda x: [apply(x[i]) for i in (1, 4, 10)], numbers(dtype))  # NumPy's scalars differ.


@FLOATS
def test_functions_of_two_floats(dtype):
    def apply(x, y):
        rest = lax.clamp(x, y, dtype(1)), jnp.where(x > y, x, y), lax.pow(x, np.int32(3))
        places = [jnp.searchsorted(jnp.sort(x[0]), y, side) for side in ("left", "right")]
        return each(f"{BINARY} pow atan2 nextafter", x, y), rest, places

    agree(apply, *pairs(dtype))


@pytest.mark.parametrize("dtype", [np.int32, np.int64, np.uint32])
def test_functions_of_integers(dtype):
    def apply(x, y):
        rest = ~x, -x, jnp.sign(x), x // y, x % y, x**2, x.astype("f8"), x.astype("i1")
        chosen = lax.select_n((x % 3).astype("i4"), x, y, x + y)
        return each(f"{BINARY} {BITWISE}", x, y), rest, chosen

    x, y = pairs(dtype)
    agree(apply, x, y)
    agree(lambda x, y: [apply(x[i, -1], y[i, -1]) for i in (0, 3, -1)], x, y)


@FLOATS
def test_complex_numbers_and_fourier_transforms(dtype):
    def apply(x, y):
        z = lax.complex(x, y)
        spectra = jnp.fft.fft(z), jnp.fft.ifft2(z), jnp.fft.rfft(x), jnp.fft.irfft(z)
        return each("real imag conj abs exp", z), z / z[::-1], z @ z.T, spectra

    agree(apply, *np.random.default_rng(0).normal(size=(2, 3, 6)).astype(dtype))


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int32])
def test_reductions_and_sorting(dtype):
    def apply(x):
        found = {}
        for axis in (0, 1):
            found[f"reduce {axis}"] = each(
                "reduce_sum reduce_prod reduce_max reduce_min", x, [axis]
            )
            found[f"place {axis}"] = each("argmax argmin", x, axis, np.int32)
            found[f"logic {axis}"] = each("reduce_and reduce_or reduce_max", x > 0, [axis])
            found[f"sort {axis}"] = jnp.argsort(x, axis), lax.sort((x // 2, -x), axis, num_keys=2)
            names = "cumsum cumprod cummax cummin"
            found[f"running {axis}"] = each(names, x, axis), each(names, x, axis, True)
        empty = each("reduce_sum reduce_prod reduce_max reduce_min", x[:0], [0])
        across = eqxi.unvmap_any(x > 0), eqxi.unvmap_all(x > 0), eqxi.unvmap_max(x.astype("i4"))
        return found, empty, across, lax.cumlogsumexp(jnp.nan_to_num(x % 5.0), 1)

    x = np.random.default_rng(0).integers(-4, 5, (5, 6)).astype(dtype)
    if dtype != np.int32:
        x[1, 2], x[3, 2], x[4, 4], x[0, 0] = np.nan, np.nan, np.inf, -np.inf
    agree(apply, x)


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int32, bool])
def test_products(dtype):
    def apply(x, y):
        forms = ["abc,abc->", "abc,dbc->ad", "abc,adc->abd", "abc,abd->bdc", "abc,def->abcdef"]
        plain = x[0] @ y[0, 0], x[0, 0] @ y[0, 0], x[0, :, :0] @ y[0, :0], x[0, :, :1] @ y[0, :1]
        return [jnp.einsum(form, x, y) for form in forms], plain

    x, y = (3 * np.random.default_rng(0).normal(size=(2, 2, 3, 4))).astype(dtype)
    if x.dtype.kind == "f":
        x[0, 0, 0], y[0, 0, 0], x[0, 1, 1], y[0, 0, 1] = 0, np.inf, np.nan, 0
    agree(apply, x, y)


def test_shapes():
    def apply(x, start):
        widths = [[(1, 2, 0), (0, 0, 2), (-1, 1, 1)], [(-1, -1, 1), (3, -4, 0), (-5, 2, 0)]]
        return [
            [lax.pad(part, 7.0, width) for width in widths for part in (x, x[:, :1])],
            jnp.pad(x[:0], 1),
            lax.broadcast_in_dim(x[:, :1], (2, 5, 3, 4), (0, 2, 3)),
            lax.broadcasted_iota(np.int32, (2, 3), 1),
            lax.reshape(x, (4, 6), (2, 0, 1)),
            [x[::-1, 1:, ::2], x.transpose(2, 0, 1), x[0, 0, 0], x[0, 0, 0].reshape(1, 1)],
            [jnp.concatenate([x, x[:, :1]], 1), jnp.stack([x, -x], 2), jnp.tile(x, (2, 1, 2))],
            [jnp.split(x, [1, 1], 2), jnp.split(x, 1), jnp.unstack(x, axis=1), jnp.empty(2)],
            [lax.optimization_barrier((x, start)), jax.device_put(x)],
            lax.dynamic_slice(x, tuple(start), (1, 2, 2)),
            lax.dynamic_update_slice(x, -x[:1, :2, :3], tuple(start)),
        ]

    for start in ([0, 1, 1], [5, -9, 3]):
        agree(apply, np.arange(24.0).reshape(2, 3, 4), np.array(start))


@pytest.mark.parametrize("mode", ["fill", "clip", "promise_in_bounds"])
@pytest.mark.parametrize("seed", range(2))
def test_gathers_and_scatters_within_and_beyond_the_bounds(mode, seed):
    def apply(x, i, j):
        found = []
        for index in (
            i,
            (slice(None), i),
            (i, slice(1, 3), j),
            (i[:, None], j),
            (i[0], j[0]),
            i[:0],
        ):
            part = x.at[index].get(mode=mode)
            new = jnp.arange(part.size, dtype=x.dtype).reshape(part.shape)
            changes = ("add", "subtract", "multiply", "min", "max")
            found += [part, x.at[index].set(-1, mode=mode)]
            found += [getattr(x.at[index], change)(new, mode=mode) for change in changes]
        windows = jax.vmap(lambda k: lax.dynamic_slice(x, (k, k, k), (2, 1, 3)))(i)
        return found, windows, jnp.diagonal(x), x.astype("i4").at[i].get(mode=mode)

    random = np.random.default_rng(seed)
    x, (i, j) = random.normal(size=(2, 4, 3, 5)), random.integers(-6, 7, (2, 2, 4))
    agree(*((apply, x[0], i[0], j[0]) if seed else (jax.vmap(apply), x, i, j)))


def test_control_flow_and_its_derivatives():
    def halve(x):
        return lax.while_loop(lambda c: c[0].sum() > 1, lambda c: (c[0] / 2, c[1] + 1), (x, 0))

    def smooth(x):
        def step(carry, row):
            return jnp.tanh(carry + row * x[0]), (carry @ row, jax.nn.relu(row))

        solved = lax.custom_linear_solve(
            lambda v: x[1] * v, x[0], lambda _, b: b / x[1], symmetric=True
        )
        chosen = lax.switch(x[0, 0].astype(int), [jnp.sin, jnp.cos, jax.checkpoint(jnp.exp)], x)
        scans = [
            lax.scan(step, x[1], rows, reverse=back) for rows, back in [(x, 0), (x, 1), (x[:0], 0)]
        ]
        return scans, solved, chosen, lax.platform_dependent(x, cuda=jnp.sin, cpu=jnp.cos)

    def total(x):
        return sum(jnp.sum(part**2) for part in jax.tree.leaves(smooth(x)))

    x = np.random.default_rng(0).uniform(0.1, 3, (4, 3))
    agree(lambda x: (halve(x), jax.vmap(halve)(x), smooth(x), jax.grad(total)(x)), x)


@pytest.mark.parametrize("seed", [0, 7, 2**40 + 3, -1])
def test_random_numbers(seed):
    def draw(seed, given):
        first, second = jax.random.split(jax.random.key(seed))
        keys = jax.vmap(jax.random.fold_in, (None, 0))(first, jnp.arange(3))
        bits = [jax.random.bits(second, (2, 3), kind) for kind in ("u1", "u2", "u4", "u8")]
        chained = lax.scan(lambda key, _: tuple(jax.random.split(key)), given, length=2)[1]
        rewrapped = jax.random.wrap_key_data(jax.random.key_data(keys)[::-1])
        narrow = jax.random.key(seed.astype("i4"))
        return [
            [bits, jax.random.key_data(chained), jax.random.key_data(narrow)],
            [jax.vmap(jax.random.normal)(rewrapped), jax.random.normal(given, (500,))],
            [jax.random.uniform(keys[1], (4,), "f4"), jax.random.categorical(first, jnp.zeros(9))],
            jax.random.choice(second, 3, (9,), p=jnp.array([0.2, 0.3, 0.5])),
        ]

    agree(draw, np.int64(seed), jax.random.key(1))


@FLOATS
def test_factorisations(dtype):
    def apply(x):
        cov = x @ x.T + jnp.eye(len(x), dtype=dtype)
        axes, values = factors.principal_axes(cov)
        inverses = factors.invert(cov + x), factors.pseudo_invert(x.at[0].set(0))
        return inverses, factors.whiten(cov), factors.triangularize(x), jnp.abs(axes), values

    x = np.random.default_rng(0).normal(size=(3, 4, 4)).astype(dtype)
    agree(jax.vmap(apply), x, tolerance=1e4 * np.finfo(dtype).eps)


@pytest.mark.parametrize("entry", [0.0, -1.0, np.nan, np.inf])
def test_a_factorisation_that_fails_is_not_finite_and_spares_the_rest_of_its_batch(entry):
    def apply(x):
        found = [*factors.invert(x), *factors.whiten(x), factors.triangularize(x)]
        found += [factors.principal_axes(x)[1], factors.pseudo_invert(jnp.where(x > 9, np.nan, x))]
        return [jnp.isfinite(part).all() for part in found]

    agree(jax.vmap(apply), np.array([np.diag([1, entry, 2]), np.eye(3)]))


def test_every_elementwise_rule_is_tried():
    tried = f"{UNARY} {BINARY} {BITWISE}".replace("bitwise_", "").split()
    elsewhere = """add_any atan2 clamp complex conj copy imag le_to lt_to nextafter not pow real
    select_n unvmap_all unvmap_any unvmap_max"""
    assert set(arithmetic.ELEMENTWISE) <= {*tried, *elsewhere.split()}


def test_a_broadcast_may_permute_its_axes():
    agree(lambda x: lax.broadcast_in_dim(x, (3, 4, 2), (2, 0)), np.arange(6.0).reshape(2, 3))


def test_a_scatter_that_applies_a_function_is_left_to_the_compiler():
    traced = jax.make_jaxpr(lambda x: x.at[1].apply(jnp.exp))(np.ones(2))
    assert host.translate(traced) is None
