import signal
import threading

import pytest
from numpy.testing import assert_array_equal

import tsjax as ts
from tests.conjugate import Y, model
from tsjax.cli.main import main

MODEL = model()
OPTIONS = {"sampler": "metropolis", "chains": 3, "draws": 100_000, "warmup": 40, "progress": False}
FILE = """var y; varexo e; model(linear); y = e; end; shocks; var e; stderr 1; end;
estimated_params; stderr e, gamma_pdf, 2, 1; end; varobs y;"""


@pytest.fixture
def interrupt_at(monkeypatch):
    """A real Ctrl-C, once. It goes to the sampling thread, and so doesn't wake the main one."""

    def arm(iterations):
        once = threading.Lock()

        def report(stage, done=0, total=None):
            if stage == "sampling" and done >= iterations and once.acquire(blocking=False):
                signal.raise_signal(signal.SIGINT)

        monkeypatch.setattr("tsjax.report.progress.silent", report)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield arm
    signal.signal(signal.SIGINT, previous)


@pytest.mark.filterwarnings("ignore::tsjax.errors.TsjaxWarning")
@pytest.mark.parametrize("cores", [1, 2])
def test_ctrl_c_keeps_the_draws_so_far(interrupt_at, monkeypatch, tmp_path, cores):
    monkeypatch.setattr("tsjax.inference.spread.usable_cores", lambda: cores)
    interrupt_at(600)
    with pytest.warns(ts.TsjaxWarning, match="interrupted after"):
        cut = ts.sample(MODEL, Y, checkpoint=tmp_path / "run", **OPTIONS)
    chains, kept = cut.draws["z"].shape
    assert (cut.interrupted, chains, 10 <= kept < 100_000) == (True, 3, True)
    longer = OPTIONS | {"draws": kept + 500}
    whole, resumed = (ts.sample(MODEL, Y, checkpoint=x, **longer) for x in (None, tmp_path / "run"))
    assert not whole.interrupted
    assert_array_equal(whole.draws["z"][:, :kept], cut.draws["z"])
    assert_array_equal(whole.draws["z"], resumed.draws["z"])


def test_ctrl_c_in_the_warm_up_is_passed_on(interrupt_at):
    interrupt_at(60)
    with pytest.raises(KeyboardInterrupt):
        ts.sample(MODEL, Y, **OPTIONS | {"warmup": 100_000})


@pytest.mark.long
def test_the_command_line_saves_them_and_goes_on_later(interrupt_at, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.mod").write_text(FILE)
    (tmp_path / "d.csv").write_text("\n".join(["y", *map(str, Y)]))
    command = "estimate m.mod d.csv --method metropolis --out r --quiet --no-cache --draws"
    interrupt_at(2000)
    assert main([*command.split(), "100000"]) == 130
    cut = ts.load("r/m-metropolis-interrupted.nc").draws["stderr_e"]
    assert main([*command.split(), str(cut.shape[1] + 100)]) == 0
    assert_array_equal(ts.load("r/posterior.nc").draws["stderr_e"][:, :-100], cut)
    assert not list(tmp_path.glob("r/m-*"))
