import contextlib
import gc
import signal
import sys
import time

import pytest

import tsjax as ts
from tsjax import interrupts


@pytest.fixture(autouse=True)
def usual_handler():
    previous, hook = signal.signal(signal.SIGINT, signal.default_int_handler), sys.unraisablehook
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler
    assert sys.unraisablehook is hook


def press(*_):
    signal.raise_signal(signal.SIGINT)


def in_the_collector():
    """Where a Ctrl-C during a compilation often lands, since JAX has a callback there."""
    gc.callbacks.append(once := lambda phase, _: phase == "start" and press())
    try:
        gc.collect(0)
    finally:
        gc.callbacks.remove(once)


def in_a_finaliser():
    type("Doomed", (), {"__del__": press})()


def in_a_bare_except():
    with contextlib.suppress(BaseException):
        press()


def as_another_error():
    try:
        press()
    except KeyboardInterrupt as error:
        raise ImportError from error


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "lose", [in_the_collector, in_a_finaliser, in_a_bare_except, as_another_error]
)
def test_a_lost_ctrl_c_still_stops_the_work(lose):
    finished = []

    @interrupts.never_lost()
    def work():
        lose()
        for _ in range(3000):
            time.sleep(0.01)
        finished.append(True)

    with pytest.raises(KeyboardInterrupt):
        work()
    assert not finished


def test_so_it_does_in_a_labelled_call():
    presses = []

    def build(params):
        if presses:
            presses.pop()()
        return ts.StateSpace(transition=[[params["ar"]]], shock_loading=[[1.0]], design=[[1.0]])

    model = ts.Model(build, {"ar": 0.5})
    presses.append(in_a_finaliser)
    with pytest.raises(KeyboardInterrupt):
        ts.evaluate(model, {}, [0.1, 0.4, -0.3])


def test_one_that_is_acknowledged_is_over():
    with interrupts.never_lost():
        try:
            press()
        except KeyboardInterrupt:
            interrupts.acknowledge()
        time.sleep(0.05)


def test_one_that_is_postponed_comes_after_the_block():
    steps = []

    @interrupts.never_lost()
    def work():
        with interrupts.postponed():
            press()
            steps.append("inside")
        steps.append("after")

    with pytest.raises(KeyboardInterrupt):
        work()
    assert steps == ["inside"]


def test_a_programs_own_handler_is_left_alone():
    heard = []
    signal.signal(signal.SIGINT, lambda *_: heard.append(True))
    with interrupts.never_lost():
        press()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    assert heard
