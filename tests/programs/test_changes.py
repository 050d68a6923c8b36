"""A cache never changes an answer: not when a function, a model, a setting or a file changes."""

import os
import types
import zlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial
from numpy.testing import assert_allclose

import tsjax as ts
from tests.programs.test_cache import enable, run  # noqa: F401
from tsjax import installation
from tsjax.programs import Program, behaviour, store
from tsjax.programs.fingerprint import OpaqueError, fingerprint
from tsjax.programs.reach import reach

Y = np.random.default_rng(0).normal(size=40)
NOISE = 1.0


def white_noise(deviation):
    return ts.StateSpace(
        transition=[[0.0]], shock_loading=jnp.reshape(deviation, (1, 1)), design=[[1.0]]
    )


def closed_form(deviation):
    return -np.sum(np.log(2 * np.pi * deviation**2) + (Y / deviation) ** 2) / 2


def with_global(monkeypatch, tmp_path):
    return lambda: NOISE, lambda x: monkeypatch.setitem(globals(), "NOISE", x)


def with_array(monkeypatch, tmp_path):
    held = np.ones(2)
    return lambda: jnp.dot(held, jnp.array([0.5, 0.5])), held.fill


def with_attribute(monkeypatch, tmp_path):
    held = types.SimpleNamespace(value=1.0)
    return lambda: jax.lax.cond(True, lambda: held.value, lambda: 0.0), lambda x: setattr(
        held, "value", x
    )


def with_file(monkeypatch, tmp_path):
    (path := tmp_path / "noise").write_text("1")
    return lambda: float(path.read_text()), lambda x: path.write_text(str(x))


@pytest.mark.parametrize("source", [with_global, with_array, with_attribute, with_file])
def test_a_model_follows_what_its_function_reads(source, monkeypatch, tmp_path):
    read, write = source(monkeypatch, tmp_path)
    model = ts.Model(lambda p: white_noise(p["scale"] * read()), {"scale": 1.0})
    for value in (1.0, 2.0):
        write(value)
        assert_allclose(ts.evaluate(model, {}, Y).loglik, closed_form(value))
    write(3.0)
    assert_allclose(model.loglik({}, Y), closed_form(3.0))


def test_a_subclass_is_fitted_as_it_is_now_and_an_older_result_says_so(compilations):
    class Scaled(ts.Model):
        def __init__(self):
            super().__init__(self.system, {"scale": 1.0}, constraints={"scale": ts.Interval(0, 9)})
            self.unit = 1.0

        def system(self, params):
            return white_noise(params["scale"] * self.unit)

    model, size = Scaled(), np.sqrt(np.mean(Y**2))
    first = ts.fit(model, Y)
    compilations.clear()
    ts.fit(model, Y)
    assert not compilations
    model.unit = 2.0
    assert_allclose(
        [first.params["scale"], ts.fit(model, Y).params["scale"]], [size, size / 2], 1e-5
    )
    with pytest.warns(ts.TsjaxWarning, match="has changed since this result was made"):
        first.forecast(1)
    model.unit = 1.0
    assert_allclose(first.forecast(1).std, size, 1e-5)


def test_regressors_and_a_change_that_breaks_the_function():
    held = {"weight": 1.0}

    def build(params, x):
        return white_noise(params["scale"]).replace(obs_intercept=held["weight"] * x)

    model = ts.Model(build, {"scale": 1.0}, regressors=["x"])
    assert_allclose(model.loglik({}, 2 * Y, Y), closed_form(1))
    held["weight"] = 3.0
    assert_allclose(model.loglik({}, 4 * Y, Y), closed_form(1))
    del held["weight"]
    with pytest.raises(KeyError):
        model.loglik({}, Y, Y)


def test_a_dsge_model_follows_its_functions():
    held = {"slope": 0.5, "level": 1.0}
    model = ts.DSGE.from_equations(
        lambda x, p: [x["y"] - p["mean"] - held["slope"] * (x["y", -1] - p["mean"]) - x["e"]],
        {"mean": 0.0},
        variables=["y"],
        shocks=["e"],
        steady_state=lambda p: {"mean": held["level"], "y": held["level"]},
    )
    for held["slope"], held["level"] in [(0.5, 1.0), (0.8, 1.0), (0.8, 2.0)]:
        assert_allclose(model.solve({}).policy, held["slope"])
        assert_allclose(ts.solve(model).steady_state, held["level"])


def test_partial_functions_follow_what_they_read(compilations):
    held = {"slope": 1.0}

    def measure(shift, state):
        return held["slope"] * state + shift

    def loglik():
        ssm = ts.NonlinearStateSpace(
            transition=lambda state, shock: shock,
            measurement=Partial(measure, jnp.zeros(1)),
            n_shocks=1,
            initial=ts.Initial.known(np.zeros(1), np.eye(1)),
        )
        return ts.loglik(ssm, Y, method="extended")

    def simulate(shift, key):
        return held["slope"] + shift + 0 * jax.random.normal(key, (3,))

    def estimate(shift, sample):
        return {"mean": held["slope"] * sample.mean() + shift}

    for held["slope"] in (1.0, 2.0):
        assert_allclose(loglik(), closed_form(held["slope"]))
        study = ts.monte_carlo(
            Partial(simulate, 0.0), {"mean": Partial(estimate, 0.0)}, replications=2
        )
        assert_allclose(study.estimates["mean"], held["slope"] ** 2)
    compilations.clear()
    loglik()
    assert not compilations


def test_a_function_is_spared_its_trace_only_if_all_that_it_reads_is_known(tmp_path):
    held = {"weights": np.ones(2)}

    def inner(x):
        return jnp.sum(held["weights"] * x)

    def outer(x):
        return [inner(own) for own in x]

    before = reach(outer)
    assert before is not None
    assert reach(outer) == before
    held["weights"][0] = 2
    assert reach(outer) != before
    mapped, jitted = jax.vmap(inner), jax.jit(inner)
    for function in (
        lambda: np.loadtxt("file"),
        lambda: os.environ,
        lambda: tmp_path,
        lambda: np.random.default_rng(),
        lambda: jitted(1),
    ):
        assert reach(function) is None
    before = reach(mapped)
    held["weights"][0] = 3
    assert before is None or reach(mapped) != before


def test_the_last_digit_of_a_constant_counts():
    digests = {behaviour(lambda x, c=c: c * x, 1.0) for c in (0.3, 0.1 + 0.2, 0.3)}
    assert len(digests) == 2


def test_a_family_refuses_a_change_that_it_would_follow_only_in_part():
    model = ts.SARIMAX((1, 0, 0))
    ts.evaluate(model, {}, Y)
    with pytest.raises(ts.ModelError, match="'fixed' can't change once a SARIMAX is made"):
        model.fixed = ("ar[L1]",)
    model.states = ("gap",)
    assert model != ts.SARIMAX((1, 0, 0))
    assert list(ts.evaluate(model, {}, Y).smooth().mean) == ["gap"]


def test_a_program_in_memory_serves_only_the_same_settings():
    add = Program(lambda a, b: a + b)
    assert add.once(np.ones((2, 2)), np.ones(2)).shape == (2, 2)
    with jax.numpy_rank_promotion("raise"), pytest.raises(ValueError, match="rank_promotion"):
        add.once(np.ones((2, 2)), np.ones(2))


def test_nothing_is_stored_once_the_files_on_disk_are_not_those_in_memory(monkeypatch):
    assert fingerprint(1)
    (path, time, size), *others = installation._AT_IMPORT
    with monkeypatch.context() as patch:
        patch.setattr(installation, "_AT_IMPORT", [(path, time - 1, size), *others])
        with pytest.raises(OpaqueError):
            fingerprint(1)
    monkeypatch.setattr(np, "__version__", "1.0")
    with pytest.raises(OpaqueError):
        fingerprint(1)


def test_the_cache_stays_off_where_ownership_is_unknown(enable, monkeypatch, tmp_path):  # noqa: F811
    monkeypatch.delattr(os, "getuid")
    with pytest.warns(ts.TsjaxWarning, match="stays off on Windows"):
        enable(tmp_path / "cache")
    assert not store.is_enabled()
    assert not (tmp_path / "cache").exists()


def test_a_cache_in_a_folder_that_anyone_may_rearrange_is_refused(enable, tmp_path):  # noqa: F811
    tmp_path.chmod(0o777)
    with pytest.raises(ts.TsjaxError, match="Others can write"):
        enable(tmp_path / "cache")


def test_a_damaged_entry_of_jax_is_replaced_without_a_warning(tmp_path):
    script = "import jax, tsjax; tsjax.enable_cache('cache'); print(jax.jit(lambda x: x + 1)(1))"
    run(tmp_path, "-c", script)
    (entry,) = (tmp_path / "cache" / "jax").glob("jit__lambda*-cache")
    entry.write_bytes(entry.read_bytes()[:-20])
    assert "Error reading" not in run(tmp_path, "-c", script).stderr
    assert store._unpacks(entry.read_bytes())
    assert not store._unpacks(zlib.compress(b"entry")[:-1])
