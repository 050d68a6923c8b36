import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import tsjax as ts
from tsjax.programs import Static, store
from tsjax.programs.fingerprint import OpaqueError, fingerprint

SCRIPT = """
import json, sys, jax, numpy as np, tsjax as ts
ts.enable_cache("cache")
traced = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, fun_name=None: event.endswith("trace_duration") and traced.append(fun_name)
)
y = np.random.default_rng({seed}).normal(size=60)
fit = ts.fit({model}, y)
slow = sorted({{"blackjax", "matplotlib", "optax", "rich", "scipy.stats"}} & sys.modules.keys())
print(json.dumps([fit.estimates.tolist(), "_gradients_" in str(traced), slow]))
"""
MODEL_FILE = """
var y; varexo e; parameters rho; rho = 0.5;
model(linear); y = {}*rho*y(-1) + e; end;
shocks; var e; stderr 2; end;
varobs y;
"""


def run(folder, *arguments, **environment):
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


def fit_afresh(folder, model, seed=0):
    return json.loads(run(folder, "-c", SCRIPT.format(model=model, seed=seed)).stdout)


def sample(seed):
    return np.random.default_rng(seed).normal(size=60)


@pytest.fixture
def enable(monkeypatch):
    """Leaves this process's caches off."""
    monkeypatch.setattr(store, "_folder", None)
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    return ts.enable_cache


def test_a_later_process_fits_new_data_without_tracing_or_slow_imports(tmp_path):
    first, later = (fit_afresh(tmp_path, "ts.SARIMAX((0, 0, 0))", seed) for seed in (0, 1))
    assert (first[1], *later[1:]) == (True, False, [])
    np.testing.assert_allclose(later[0], [sample(1).mean(), sample(1).var()], 1e-5)


@pytest.mark.long
def test_two_models_that_compile_alike_and_a_posterior_are_all_kept(tmp_path):
    """The second model's code is in JAX's own cache already, from which it can't be stored."""
    start = SCRIPT.format(model="ts.SARIMAX((0, 0, 0), observables=['a'])", seed=0)
    script = f"""{start}
model = ts.SARIMAX((0, 0, 0), observables=["b"])
mode = ts.posterior_mode(model, y, progress=False)
draws = ts.sample(model, y, sampler="metropolis", chains=2, draws=20, progress=False).draws
many = ts.fit_many(model, y[None, :, None]).loglik[0] - ts.fit(model, y).loglik
slow = [name for name in ("_advance", "_evaluate", "hessian_rows") if name in str(traced)]
print(json.dumps([mode.log_posterior, draws["variance"].sum(), abs(many), bool(slow)]))
"""
    first, later = (json.loads(run(tmp_path, "-c", script).stdout.splitlines()[-1]) for _ in "ab")
    assert (first.pop(), later.pop()) == (True, False)
    assert first == later
    assert first[-1] < 1e-6


@pytest.mark.long
def test_a_change_to_a_users_function_is_seen(tmp_path):
    model = (
        "ts.Model(lambda p: ts.StateSpace(transition=[[0.]], shock_loading=[[1.]], design=[[1.]],"
        " obs_intercept=[{} * p['a']]), {{'a': 1.}})"
    )
    for factor in (1, 2):
        (estimate,), *_ = fit_afresh(tmp_path, model.format(factor))
        assert estimate == pytest.approx(sample(0).mean() / factor, 1e-5)


@pytest.mark.long
def test_the_command_line_keeps_a_cache_and_does_without_one_that_is_unsafe(tmp_path):
    (tmp_path / "m.mod").write_text(MODEL_FILE.format(1) + "estimated_params; rho, 0.5; end;")
    y = np.random.default_rng(0).normal(size=40)
    np.savetxt(tmp_path / "y.csv", y, header="y", comments="")
    command = ["-c", "import sys; from tsjax.cli.main import main; sys.exit(main())", "estimate"]
    command += ["m.mod", "y.csv", "--quiet", "--out", "results", "--overwrite"]
    kept = run(tmp_path, *command, TSJAX_CACHE="cache")
    assert all(any((tmp_path / "cache" / part).iterdir()) for part in ("jax", "programs"))
    (tmp_path / "cache").chmod(0o777)
    unsafe = run(tmp_path, *command, TSJAX_CACHE="cache")
    assert (kept.stderr, unsafe.stdout) == ("", kept.stdout)
    assert "Others can write" in unsafe.stderr


def test_a_damaged_entry_is_made_again(tmp_path, enable):
    enable(tmp_path / "cache")
    assert [store.fetch("key", lambda x=x: x) for x in ("first", "second")] == ["first"] * 2
    (entry,) = (tmp_path / "cache" / "programs").iterdir()
    for damaged in (entry.read_bytes().replace(b"first", b"fir5t"), b""):
        entry.write_bytes(damaged)
        assert store.fetch("key", lambda: "again") == "again"


def test_only_the_oldest_entries_go_when_the_cache_is_full(tmp_path, enable, monkeypatch):
    folder = enable(tmp_path / "cache") / "programs"
    names = ["notes.txt", "a" * 64, "b" * 64, "c" * 64]
    for age, name in enumerate(names):
        (folder / name).write_bytes(bytes(100))
        os.utime(folder / name, (age, age))
    monkeypatch.setattr(store, "MAX_BYTES", 250)
    enable(tmp_path / "cache")
    assert {file.name for file in folder.iterdir()} == set(names) - {"a" * 64}


def test_a_folder_that_cannot_be_made_is_named(tmp_path, enable):
    (tmp_path / "file").touch()
    with pytest.raises(ts.TsjaxError, match=r"can't be kept in .*file.*another folder"):
        enable(tmp_path / "file" / "cache")


def variants(read_model):
    names = ["a", "b", "c"]
    return [
        ts.SARIMAX((1, 0, 1)),
        ts.SARIMAX((1, 1, 1), intercept=True),
        ts.SARIMAX((1, 0, 1), measurement_error=True),
        ts.SARIMAX((1, 0, 1), priors={"ar": ts.priors.Normal(0, 0.5)}),
        ts.SARIMAX((1, 0, 1), priors={"ar": ts.priors.Normal(0, 0.5 + 1e-15)}),
        ts.UnobservedComponents(seasonal=7.5, harmonics=2),
        ts.UnobservedComponents(seasonal=7.25, harmonics=2),
        ts.DynamicFactor(names, quarterly={"a": "flow"}),
        ts.DynamicFactor(names, quarterly={"b": "flow"}),
        ts.VARMA(2),
        ts.VARMA(2, conditional=True),
        ts.VARMA(2, restrictions={"ma[L1,0,1]": 0.1}),
        ts.VARMA(2, restrictions={"ma[L1,0,1]": 0.2}),
        ts.GARCH(),
        ts.MarkovSwitching(),
        ts.StochasticVolatility(),
        read_model(MODEL_FILE.format(1)),
        read_model(MODEL_FILE.format(1.0000001)),
        read_model(MODEL_FILE.format(1).replace("*rho*", "/rho*")),
    ]


def test_models_are_alike_exactly_if_they_were_built_alike(read_model):
    first, second = variants(read_model), variants(read_model)
    first[-1].state_space({})  # What a model has been through makes no difference.
    assert len(set(first)) == len(set(map(fingerprint, first))) == len(first)
    assert first == second
    assert list(map(fingerprint, first)) == list(map(fingerprint, second))


def test_a_users_code_is_never_taken_for_the_same():
    class Own(ts.SARIMAX):
        pass

    def equations(x, p):
        return [x["y"] - p["rho"] * x["y", -1] - x["e"]]

    for build in (
        Own,
        lambda: ts.Model(sample, {"a": 1.0}),
        lambda: ts.Model(jax.jit(sample), {"a": 1.0}),
        lambda: ts.DSGE.from_equations(equations, {"rho": 0.5}, variables=["y"], shocks=["e"]),
    ):
        assert build() != build()
        with pytest.raises(OpaqueError):
            fingerprint(jax.tree.structure(Static(build())))


def test_settings_are_part_of_a_fingerprint(monkeypatch):
    found = {fingerprint(1), fingerprint(1.0), fingerprint(True)}
    with jax.enable_x64(False):
        found.add(fingerprint(1))
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    assert len(found | {fingerprint(1)}) == 5
