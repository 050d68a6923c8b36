import json
from pathlib import Path

import jax
import pytest
from hypothesis import settings

import tsjax as ts

jax.config.update("jax_enable_x64", True)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

REFERENCE = Path(__file__).parent / "reference"


@pytest.fixture(scope="session")
def smets_wouters():
    return ts.DSGE.from_mod(ts.examples.SMETS_WOUTERS)


@pytest.fixture(scope="session")
def us_data():
    return ts.read_data(ts.examples.US_QUARTERLY)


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
