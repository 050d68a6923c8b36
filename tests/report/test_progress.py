import io
import re
import types

import numpy as np
import pytest
from rich.console import Console

import tsjax as ts
from tsjax.report import console


def test_a_long_search_gives_news_every_five_seconds_and_at_its_end(monkeypatch):
    clock = types.SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr(console, "time", clock)
    show = console.LogLines(Console(file=(log := io.StringIO())))
    for second in range(13):
        clock.monotonic = lambda second=second: second
        show(f"searching: iteration {second + 1}", 4 * second)
    show("computing the Hessian", 0, 4)
    assert log.getvalue().splitlines() == [
        "[   0 s] searching",
        "[   5 s] searching: iteration 6",
        "[  10 s] searching: iteration 11",
        "[  12 s] searching: iteration 13",
        "[  12 s] computing the Hessian 0%",
    ]


def test_a_terminal_has_one_row_for_the_search():
    screen = Console(file=io.StringIO(), force_terminal=True)
    with console.LiveBars(screen) as show:
        show("searching: iteration 1", 4), show("searching: iteration 2", 8)
    assert [(x.description, x.fields["news"]) for x in show.tasks] == [("searching", "iteration 2")]


def test_the_best_objective_ends_at_the_maximum(capsys):
    y = 3 + 10 * np.random.default_rng(0).standard_t(4, 100)
    fit = ts.fit(ts.SARIMAX((1, 0, 1)), y, progress=True)
    news = re.findall(r"searching: iteration \d+, best objective (\S+)", capsys.readouterr().err)
    assert float(news[-1]) == pytest.approx(fit.loglik, abs=1e-3)
