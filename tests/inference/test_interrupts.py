import signal
import threading

import pytest
from numpy.testing import assert_array_equal

import tsjax as ts
from tests.conjugate import Y, exact, model
from tsjax.cli.main import main

MODEL = model()
OPTIONS = {"sampler": "metropolis", "chains": 3, "draws": 100_000, "warmup": 40, "progress": False}
FILE = """var y; varexo e; model(linear); y = e; end; shocks; var e; stderr 1; end;
estimated_params; stderr e, gamma_pdf, 2, 1; end; varobs y;"""


@pytest.fixture
def interrupt_at(monkeypatch):
    """A real Ctrl-C, once. It goes to the sampling thread, and so doesn't wake the main one."""

    def arm(iterations, at="sampling"):
        once = threading.Lock()

        def report(stage, done=0, total=None):
            if stage == at and done >= iterations and once.acquire(blocking=False):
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


@pytest.mark.filterwarnings("ignore::tsjax.errors.TsjaxWarning")
def test_ctrl_c_keeps_the_particles_so_far(interrupt_at, tmp_path):
    options = {"sampler": "smc", "progress": False}
    interrupt_at(1, "tempering")
    with pytest.warns(ts.TsjaxWarning, match="NOT draws from the posterior"):
        ts.sample(MODEL, Y, checkpoint=tmp_path / "run", **options).save(tmp_path / "cut.nc")
    cut = ts.load(tmp_path / "cut.nc", model=MODEL)
    power = cut.sample_stats["likelihood_power"][0, 0]
    assert (cut.interrupted, 0 < power < 1, "NOT draws" in repr(cut)) == (True, True, True)
    # Under this conjugate prior, the power only scales the number of observations.
    mean = cut.draws["z"] * cut.draws["variance"] ** 0.5
    assert mean.mean() == pytest.approx(power * Y.sum() / (1 + power * len(Y)), abs=0.12)
    with pytest.raises(ts.TsjaxError, match="interrupted"):
        cut.data_density()
    whole, resumed = (
        ts.sample(MODEL, Y, checkpoint=x, **options) for x in (None, tmp_path / "run")
    )
    assert_array_equal(whole.draws["z"], resumed.draws["z"])

    interrupt_at(0, "estimating the data density")
    late = ts.sample(MODEL, Y, checkpoint=tmp_path / "run", **options)
    assert_array_equal(whole.draws["z"], late.draws["z"])
    assert late.interrupted
    assert late.data_density().value == pytest.approx(exact(Y)[0], abs=0.1)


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
