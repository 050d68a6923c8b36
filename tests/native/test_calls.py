"""Kernels as JAX operations: bad calls, threads, transformations, and the choice of a path."""

import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tsjax as ts
from tests.native.paths import assert_same, portable
from tests.oracles import awkward_case, central_differences
from tsjax import native
from tsjax.filters.native_calls import _Packed
from tsjax.native import build, library

KERNELS = re.findall(r'\{"(\w+)", kernels::', (build.SOURCES / "call.cc").read_text())
Y = np.random.default_rng(0).normal(size=(30, 1))


def noisy_ar1(x):
    return ts.StateSpace(
        transition=x[0, None, None], shock_loading=[[1.0]], design=[[1.0]], obs_cov=x[1:]
    )


def test_the_status_codes_are_those_of_python():
    codes = re.findall(r"k(\w+) = (\d+),", (build.SOURCES / "status.h").read_text())
    assert len(codes) > 10
    for name, code in codes:
        assert ts.Status(int(code)).name.replace("_", "") == name.upper()


def test_a_wrong_shape_is_an_error_inside_jit_and_outside(instruction_set):
    kernel = native.Kernel("invert", None, [(2, 2), (2,)], has_status=False)
    with pytest.raises(ValueError, match="'invert' failed: a matrix is not square"):
        kernel(np.ones((2, 3)))
    with pytest.raises((ValueError, RuntimeError), match="a result has the wrong shape"):
        jax.block_until_ready(jax.jit(kernel)(np.eye(3)))
    with pytest.raises((ValueError, RuntimeError), match="an operand is not float64"):
        jax.block_until_ready(jax.jit(kernel)(np.eye(2, dtype=np.float32)))


def test_a_failed_allocation_is_a_memory_error(instruction_set):
    """With no states the loadings are empty, however many the shocks."""
    arrays = {
        "transition": np.eye(0),
        "shock_loading": np.zeros((0, 2**45)),
        "design": np.eye(1, 0),
    }
    ssm = ts.StateSpace(**arrays)
    with pytest.raises(MemoryError, match="out of memory"):
        ts.loglik(ssm, Y)
    with pytest.raises((ValueError, RuntimeError), match="out of memory"):
        jax.jit(ts.loglik)(ssm, Y).block_until_ready()


@settings(max_examples=1500)
@given(st.integers(0, 2**32 - 1))
def test_no_call_however_malformed_crashes(instruction_set, seed):
    """A valid call of a system's kernel, with an array or an option changed or dropped."""
    rng, packed = np.random.default_rng(seed), VALID[seed % len(VALID)]
    name = KERNELS[rng.integers(len(KERNELS))]
    operands, options = packed.operands * (1 + name.endswith("tangent")), [0, 0, *packed._options]
    shapes = (
        [(), *(x.shape for x in packed.operands)] if "score" in name else [(), (14,)][seed % 2 :]
    )
    results = [*map(np.empty, shapes[: 1 + 11 * ("score" in name)]), np.empty((), np.int32)]
    for _ in range(rng.integers(3)):
        chosen = (operands, options, results)[rng.integers(3)]
        place, shape = rng.integers(len(chosen)), rng.integers(0, 5, rng.integers(4))
        replacement = int(rng.integers(-1, 6)) if chosen is options else rng.normal(size=shape)
        chosen[place : place + 1] = [np.asarray(replacement)][: rng.integers(4)]
    if name in ("invert", "whiten", "is_stable", "stein", "riccati", "quadratic"):
        operands = [rng.normal(size=rng.integers(2, 4, 2)) for _ in range(rng.integers(8))]
    try:
        library.load(instruction_set).run(name, options, operands, results, int(seed % 7 == 0))
    except ValueError as error:
        # The sanitizer's build also reports sizes that slipped past the checks at the door.
        assert "sizes disagree" not in str(error)  # noqa: PT017


VALID = [
    _Packed(*jax.tree.map(np.asarray, (ssm.replace(obs_shock_loading=None), y)))
    for ssm, y in (awkward_case(0, "stationary"), awkward_case(0, "diffuse", True))
]


def test_threads_get_the_answers_of_one(instruction_set):
    cases = [awkward_case(seed, "diffuse", periods=40 + seed) for seed in range(4)]
    compiled = jax.jit(jax.grad(lambda x: ts.loglik(noisy_ar1(x), Y)))

    def work(i):
        with native.using(instruction_set):
            return ts.smooth(*cases[i % 4]).mean, compiled(np.array([0.1 * (i % 4), 1]))

    expected = list(map(work, range(4)))
    with ThreadPoolExecutor(8) as pool:
        assert_same(list(pool.map(work, range(200))), expected * 50, 0)


def test_plain_calls_compile_nothing_for_any_length(kernels, compilations):
    ssm = jax.tree.map(np.asarray, noisy_ar1(np.array([0.5, 1])))
    compilations.clear()
    for periods in (7, 19):
        y = Y[:periods, 0]
        ts.loglik(ssm, y), ts.loglik_terms(ssm, y), ts.filter(ssm, y), ts.smooth(ssm, y)
        ts.forecast(ssm, y, periods)
    assert compilations == []


def test_derivatives_that_have_no_kernel_are_the_definitions(kernels):
    at = np.array([0.6, 0.8])

    def loglik(x):
        return ts.loglik(noisy_ar1(x), Y, method="kalman")

    def terms(x):
        return ts.loglik_terms(noisy_ar1(x), Y)

    def forecast(x):
        return ts.forecast(noisy_ar1(x), Y, 2).mean

    hessian = jax.jit(jax.hessian(loglik))
    assert_allclose(jax.jit(jax.jacrev(jax.grad(loglik)))(at), hessian(at))
    assert_allclose(jax.jit(jax.jacfwd(hessian))(at), central_differences(hessian, at), 1e-6)
    for function in (terms, forecast):
        expected = central_differences(function, at)
        assert_allclose(jax.jit(jax.jacrev(function))(at), expected, atol=1e-7)


def test_only_float64_on_a_cpu_calls_a_kernel(kernels):
    def lowered(dtype, platform):
        gradient = jax.jit(jax.vmap(jax.hessian(lambda x: ts.loglik(noisy_ar1(x), Y))))
        with jax.enable_x64(dtype == np.float64), pytest.MonkeyPatch.context() as patch:
            patch.setattr("tsjax.precision._warn_of_demotion", lambda: None)
            traced = gradient.trace(np.ones((3, 2), dtype))
            return traced.lower(lowering_platforms=(platform,)).as_text()

    assert f"tsjax_{kernels}" in lowered(np.float64, "cpu")
    assert "@tsjax_" not in lowered(np.float64, "cuda") + lowered(np.float32, "cpu")


def test_code_that_is_exported_for_a_cpu_needs_no_kernel(kernels):
    gradient = jax.jit(jax.grad(lambda x: ts.loglik(noisy_ar1(x), Y, method="kalman")))
    exported = jax.export.export(gradient)(at := np.array([0.6, 0.8]))
    assert "@tsjax_" not in exported.mlir_module()
    assert_allclose(exported.call(at), gradient(at))


def test_what_other_platforms_run_gives_the_same_batch_of_hessians(kernels, monkeypatch):
    def hessians(points):
        return jax.vmap(jax.hessian(lambda x: ts.loglik(noisy_ar1(x), Y, method="kalman")))(points)

    points = jnp.array([[0.5, 1], [1.5, 1], [-0.3, 0.2]])
    expected = jax.jit(hessians)(points)
    monkeypatch.setattr("tsjax.native.kernel._CALL.impl", native.kernel._elsewhere)
    assert_same(hessians(points), expected)
    assert_same(portable(hessians)(points), expected)


def run(code, **environment):
    ours = {name: x for name, x in os.environ.items() if not name.startswith("TSJAX_NATIVE")}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=ours | environment, capture_output=True, text=True)


VERSION = "from tsjax.cli.main import main; main(['--version'])"
TWICE = """
import jax, warnings, tsjax as ts
jax.config.update("jax_enable_x64", True); warnings.simplefilter("always")
for y in [1.0], [2.0]:
    ssm = ts.StateSpace(transition=[[0.0]], shock_loading=[[1]], design=[[1]])
    print(f"{ts.loglik(ssm, y, method='kalman'):.6f}")
"""


def test_the_version_says_which_path_is_in_use(instruction_set):
    folder = {x: os.environ[x] for x in ["TSJAX_NATIVE_FOLDER"] if x in os.environ}
    printed = run(VERSION, TSJAX_NATIVE=instruction_set, **folder).stdout
    assert printed.endswith(f"\nFilters: native kernels ({instruction_set})\n")


def test_the_portable_path_can_be_forced():
    assert run(VERSION, TSJAX_NATIVE="0").stdout.endswith("portable (TSJAX_NATIVE=0)\n")
    refused = run(VERSION, TSJAX_NATIVE="fastest")
    assert (refused.returncode, "TSJAX_NATIVE" in refused.stderr) == (1, True)


@pytest.mark.parametrize(("content", "reason"), [(None, "not built"), (b"junk", "can't be loaded")])
def test_without_a_library_the_results_are_the_same_and_that_is_said_once(
    content, reason, tmp_path
):
    if content:
        build.library_path(tmp_path, next(iter(build.instruction_sets()))).write_bytes(content)
    done = run(TWICE, TSJAX_NATIVE_FOLDER=str(tmp_path))
    assert done.stdout.split() == ["-1.418939", "-2.918939"]
    assert done.stderr.count("portable code") == 1
    assert reason in done.stderr


def test_a_library_from_other_sources_is_not_used(instruction_set, monkeypatch):
    monkeypatch.setattr(build, "source_digest", lambda: "changed")
    with pytest.raises(library.UnavailableError, match="other sources"):
        library.Library(instruction_set)


def test_a_missing_compiler_is_an_error_that_the_install_can_pass_over(monkeypatch, tmp_path):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(build.BuildError, match=r"No C\+\+ compiler was found as no-such-compiler"):
        build.build(tmp_path)
