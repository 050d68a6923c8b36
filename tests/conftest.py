import collections
import gc
import json
import os
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from arch.data import sp500
from hypothesis import settings
from hypothesis.internal.conjecture import providers
from statsmodels.datasets import macrodata

import tsjax as ts
from tsjax import native
from tsjax.programs import make_room

jax.config.update("jax_enable_x64", True)
# The tests compile for far longer than they run. Later versions of XLA lack the second flag.
_FLAGS = ["--xla_backend_optimization_level=0", "--xla_cpu_use_fusion_emitters=false"]
os.environ.setdefault("XLA_FLAGS", " ".join(_FLAGS[: 2 if jax.__version_info__ < (0, 11) else 1]))
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(100_000, 20, 100)  # Tracing makes millions of objects, and few cycles.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# Hypothesis also draws the literals of whichever of our modules are imported. Its cases would then
# depend on which tests a worker ran before, and it has no setting to turn that off.
providers.is_local_module_file = lambda _: False

# Where there is no compiler, the one notice of that would fail whichever test came first.
with warnings.catch_warnings(action="ignore"):
    native.library_in_use()

REFERENCE = Path(__file__).parent / "reference"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The first `after` cases of a long test stay in the quick suite."""
    seen = collections.Counter()
    for item in items:
        if mark := item.get_closest_marker("long"):
            seen[item.function] += 1
            if seen[item.function] <= mark.kwargs.get("after", 0):
                item.own_markers.remove(mark)


@pytest.fixture(autouse=True)
def room_to_compile():
    """All the suite's compiled code would not fit in one process's memory maps."""
    make_room()


@pytest.fixture
def compilations():
    """The names of the programs that XLA compiles during the test, eager operations included."""
    names = []

    def listen(event, _, fun_name=None):
        if event.endswith("backend_compile_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture
def portable_path():
    """For a test of what only the portable code does."""
    with native.using(None):
        yield


@pytest.fixture(scope="session")
def smets_wouters():
    return ts.DSGE.from_mod(ts.examples.SMETS_WOUTERS)


@pytest.fixture(scope="session")
def us_data():
    return ts.read_data(ts.examples.US_QUARTERLY)


@pytest.fixture(scope="session")
def macro():
    """US quarterly series from statsmodels; real aggregates are 100 times their logarithms."""
    table = macrodata.load().data
    table.index = pd.period_range("1959Q1", periods=len(table), freq="Q")
    real = ["realgdp", "realcons", "realinv", "realdpi"]
    return table.assign(**100 * np.log(table[real]))


@pytest.fixture(scope="session")
def growth(macro):
    """The growth rates of output, consumption and investment, and a regressor."""
    rates = macro[["realgdp", "realcons", "realinv"]].diff().set_axis(["y", "c", "i"], axis=1)
    return rates.assign(rate=macro["tbilrate"]).iloc[1:]


@pytest.fixture(scope="session")
def returns():
    """Daily returns on the S&P 500 from 1999 to 2018, in per cent, from the `arch` package."""
    return 100 * sp500.load()["Adj Close"].pct_change().dropna().rename("returns")


@pytest.fixture(scope="session")
def dynare():
    """Dynare's results for Smets-Wouters; the file's `source` says how they were made."""
    return json.loads((REFERENCE / "smets_wouters_2007.json").read_text())


@pytest.fixture(scope="session")
def read_model(tmp_path_factory):
    """Makes a model from the text, or the bytes, of a model file."""
    path = tmp_path_factory.mktemp("models") / "model.mod"

    def read(text):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return ts.DSGE.from_mod(path)

    return read
