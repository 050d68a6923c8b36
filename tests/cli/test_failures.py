"""Full disks, rival runs, narrow encodings and Ctrl-C: a message, an exit code, nothing lost."""

import contextlib
import errno
import io
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import tsjax as ts
from tests.cli.test_commands import GRID, LOG_POSTERIOR, MODEL, Y
from tsjax.cli.main import main
from tsjax.cli.output import Output, text_writer

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="It needs POSIX limits or signals.")

MODE = "estimate m.mod d.csv --method mode --no-cache --quiet"
CHAINS = "estimate m.mod d.csv --method metropolis --draws 20 --warmup 20 --no-cache --quiet"
PROGRAM = "import sys; from tsjax.cli.main import main; sys.exit(main())"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(ts.__file__).parents[1]))
    monkeypatch.chdir(tmp_path)
    Path("m.mod").write_text(MODEL)
    Path("d.csv").write_text("\n".join(["y", *map(str, Y)]))


def written():
    return {str(x): x.read_bytes() for x in Path().glob("*/*")}


@contextlib.contextmanager
def largest_file(size):
    import resource

    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def fill_disk_at(monkeypatch, ending):
    write = Path.write_bytes

    def failing(path, content):
        if path.name.endswith(ending):
            write(path, content[:10])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", failing)


@posix_only
@pytest.mark.parametrize("room", [0, 3000, 9000])
def test_the_disk_fills_inside_the_saved_result(room, capsys):
    with largest_file(room):
        code = main([*MODE.split(), "--out", "r"])
    out, err = capsys.readouterr()
    assert (code, written(), "Log posterior" in out) == (1, {}, True)
    assert err.startswith("error: Can't write r/mode.nc (File too large). Make room")
    assert main([*MODE.split(), "--out", "r"]) == 0
    assert ts.load("r/mode.nc").params["rho"] == pytest.approx(GRID[LOG_POSTERIOR.argmax()], 1e-3)


@pytest.mark.parametrize("name", ["mode.csv", "mode.txt"])
@pytest.mark.parametrize("flags", ["", "--out r", "--out r --overwrite"])
def test_the_disk_fills_at_a_later_file(name, flags, monkeypatch, capsys):
    command = f"{MODE} {flags}".split()
    if "overwrite" in flags:
        main(command)
        Path("m.mod").write_text(MODEL.replace("stderr 2", "stderr 3"))
    before = written()
    with monkeypatch.context() as patch:
        fill_disk_at(patch, name)
        assert (main(command), written()) == (1, before)
    assert f"{os.sep}{name} (No space left on device)" in capsys.readouterr().err
    assert main(command) == 0
    assert (len(written()), len(list(Path().glob("*/")))) == (4, 1)


@pytest.mark.long
def test_a_posterior_outlasts_a_full_disk_and_a_picture_that_fails(monkeypatch, capsys):
    command = [*CHAINS.split(), "--out", "r"]
    with monkeypatch.context() as patch:
        fill_disk_at(patch, "traces.png")
        assert (main(command), list(written())) == (1, [str(Path("r/m-metropolis.checkpoint"))])
    monkeypatch.setattr("tsjax.inference.chains._Chain.step", None)  # Nothing is drawn again.
    monkeypatch.setattr(ts.Posterior, "plot_traces", lambda *_, **__: 1 / 0)
    assert (main(command), len(written())) == (0, 7)
    assert "There is no traces.png" in capsys.readouterr().err


@posix_only
def test_standard_output_on_a_full_disk():
    Path("log").write_bytes(bytes(100_000))
    with Path("log").open("ab") as log, largest_file(100_000):
        command = [sys.executable, "-c", PROGRAM, "solve", "m.mod", "--out", "r", "--no-cache"]
        done = subprocess.run(command, stdout=log, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, len(written()), done.stderr.count("\n")) == (1, 5, 1)
    assert done.stderr.startswith("error: Can't write to standard output")


@pytest.mark.parametrize(
    ("encoding", "shown"), [("cp1252", r"Výsledky_\u010d"), ("utf-8", "Výsledky_č")]
)
def test_any_encoding_prints(encoding, shown):
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as out:
        assert main(["solve", "m.mod", "--out", "Výsledky_č", "--no-cache"]) == 0
    assert out.buffer.getvalue().decode(encoding).split()[-1] == shown
    assert Path("Výsledky_č/rules.csv").exists()


@pytest.mark.parametrize("chosen", [Path("r"), None])
def test_runs_that_write_at_the_same_moment_each_get_a_folder(chosen):
    all_writing = threading.Barrier(3, timeout=60)

    def run(text):
        waits = [all_writing.wait]

        def write(path):
            if waits:
                waits.pop()()
            path.write_text(text)

        return Output(chosen, "r", ["a", "b"], False).write([write, text_writer(text)])

    with ThreadPoolExecutor(3) as pool:
        folders = list(pool.map(run, "xyz"))
    assert sorted(x.name for x in folders) == ["r", "r-2", "r-3"]
    assert [[x.read_text() for x in own.iterdir()] for own in folders] == [[x, x] for x in "xyz"]


@posix_only
@pytest.mark.long
def test_a_rival_runs_checkpoint_is_left_alone(capsys):
    with Output(Path("r"), "", [], False).reserve("m-metropolis"):
        (theirs := Path("r/m-metropolis.checkpoint")).write_text("theirs")
        assert main([*CHAINS.split(), "--out", "r"]) == 0
    assert "--checkpoint r/m-metropolis-2.checkpoint" in capsys.readouterr().err
    assert list(Path("r").glob("m-*")) == [theirs]
    assert theirs.read_text() == "theirs"


@posix_only
@pytest.mark.long(after=1)
@pytest.mark.parametrize(
    ("method", "stage"),
    [("mode", "compiling the gradient"), ("nuts", "compiling the sampler"), ("smc", "tempering")],
)
def test_ctrl_c_ends_the_process_with_130(method, stage):
    # The handler is set, since a shell's background job begins with the signal ignored.
    program = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler); {PROGRAM}"
    command = f"estimate m.mod d.csv --method {method} --out r --no-cache".split()
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", program, *command], **pipes) as child:
        next(line for line in child.stderr if stage in line)
        child.send_signal(signal.SIGINT)
        rest = child.stderr.read()
    assert (child.returncode, "Traceback" in rest) == (130, False)
    assert rest.endswith("Interrupted.\n")
    if method == "smc":
        assert ts.load("r/m-smc-interrupted.nc").draws["rho"].shape == (8, 125)
