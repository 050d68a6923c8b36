import pytest

from tsjax import native
from tsjax.native import library

INSTRUCTION_SETS = library.runnable() if native.library_in_use() else []


@pytest.fixture(scope="module", params=INSTRUCTION_SETS)
def instruction_set(request):
    """Runs a test on each library that this machine can, and skips it on the portable path."""
    with native.using(request.param):
        yield request.param


@pytest.fixture
def kernels():
    """For a test of what all the libraries share."""
    if not INSTRUCTION_SETS:
        pytest.skip("The portable path is in use.")
    return native.library_in_use()
