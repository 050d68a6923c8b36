"""Each program is traced once, and new data, parameters or an equal model compile nothing."""

import collections
import warnings

import jax
import numpy as np
import pytest

import tsjax as ts

NEW_KEYNESIAN = """
var y x; varexo e; parameters rho; rho = 0.5;
model(linear); y = 0.5*y(+1) + x; x = rho*x(-1) + e; end;
shocks; var e; stderr 1; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; end;
varobs y;
"""


@pytest.fixture
def events():
    """Counts by ("trace" or "compile", function)."""
    counts = collections.Counter()

    def listen(event, _, fun_name=None):
        if event.endswith(("trace_duration", "backend_compile_duration")):
            counts["trace" if "trace" in event else "compile", fun_name] += 1

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield counts
    jax.monitoring.unregister_event_duration_listener(listen)


def sample(seed, series=1):
    random = np.random.default_rng(seed)
    y = random.normal(size=(161, series)) + 1.5 * random.normal(size=(161, 1))
    for t in range(1, len(y)):
        y[t] += 0.6 * y[t - 1]
    return (1 + seed) * y[1:]


def use_a_fit(model, y):
    fit = ts.fit(model, y)
    return fit.summary("sandwich"), fit.smooth(), fit.forecast(4)


def gappy(seed):
    return np.where(np.random.default_rng(seed).random((160, 1)) < 0.05, np.nan, sample(seed))


CALLS = {
    "arima": lambda seed, _: use_a_fit(ts.SARIMAX((1, 0, 1)), sample(seed)),
    "components": lambda seed, _: ts.fit(ts.UnobservedComponents(), gappy(seed)),
    "factor": lambda seed, _: ts.fit(ts.DynamicFactor(["a", "b", "c"]), sample(seed, 3)),
    "garch": lambda seed, _: ts.fit(ts.GARCH(), sample(seed)),
    "many": lambda seed, _: ts.fit_many(
        ts.VARMA(2, (1, 0)), np.array([sample(seed + i, 2) for i in range(3)])
    ),
    "mode": lambda seed, read: ts.posterior_mode(read(NEW_KEYNESIAN), sample(seed), progress=False),
    "nuts": lambda seed, read: ts.sample(
        read(NEW_KEYNESIAN), sample(seed), seed=seed, draws=20, warmup=20, progress=False
    ),
}


@pytest.mark.long(after=1)
@pytest.mark.parametrize("name", CALLS)
def test_a_second_call_on_a_new_model_object_and_new_data_compiles_nothing(
    name, events, read_model
):
    with warnings.catch_warnings(action="ignore"):  # The models needn't suit the data.
        CALLS[name](0, read_model)
        assert any(kind == "compile" for kind, _ in events)
        events.clear()
        CALLS[name](1, read_model)
    assert not events


def test_a_fit_compiles_its_gradient_once_and_its_hessian_once(events):
    calls = []

    def build(params):
        calls.append(params)
        return ts.StateSpace(transition=[[params["ar"]]], shock_loading=[[2.0]], design=[[1.0]])

    ts.fit(ts.Model(build, {"ar": 0.1}), sample(0), starts=3)
    assert (events["compile", "jit(_gradients)"], events["compile", "jit(hessian_rows)"]) == (1, 1)
    assert len(calls) == 4  # for the system's shape, the watch on it, the gradient and the Hessian
