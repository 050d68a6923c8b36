import csv
import io
import re
import unicodedata
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import tsjax as ts
from tsjax.report.export import _SYMBOLS, as_csv, as_latex

NAMES = ["=1+1", "<script>x</script>", r"\input{a}_50%", "[1]", "a;@b", "-2+3", "$π$"]


def summary(names):
    table = pd.DataFrame({names[0]: np.arange(len(names)) - 1.5, "prior": names}, names)
    table = table.rename_axis(names[-1])
    return ts.Summary(table, pd.Series(names, names), table, tuple(names))


def test_names_are_text_in_a_notebook():
    class Page(HTMLParser):
        def handle_starttag(self, tag, _):
            tags.add(tag)

        def handle_data(self, data):
            texts.add(data)

    tags, texts = set(), set()
    Page().feed(summary(NAMES)._repr_html_())
    assert tags <= {"div", "h4", "p", "table", "thead", "tbody", "tr", "th", "td"}
    assert texts >= set(NAMES)


@given(st.lists(st.text('=+-@;\t\r\n a,"', min_size=1), min_size=1, max_size=3, unique=True))
def test_no_text_becomes_a_formula(names):
    text = summary(names).to_csv()
    for separator in ",;\t":
        cells = (x for row in csv.reader(io.StringIO(text, ""), delimiter=separator) for x in row)
        runnable = [x for x in cells if re.match(r"\s*[-+=@]", x)]
        assert all(re.match(r"-\d\.5($|,)", x) for x in runnable)


def test_a_csv_file_has_full_precision_and_opens_in_excel(tmp_path):
    table = pd.DataFrame({"π": [1 / 3, -1e-300]}, pd.period_range("1966Q1", periods=2, freq="Q"))
    bands = ts.Bands(table, table, table, table, table, 0.9)
    text = bands.to_csv(tmp_path / "a" / "x.csv", "mean")
    assert (tmp_path / "a" / "x.csv").read_bytes() == b"\xef\xbb\xbf" + text[1:].encode()
    assert text[1:] == f",π\n1966Q1,{1 / 3}\n1966Q2,-1e-300\n"
    assert as_csv(bands.table()).splitlines()[1] == ",mean,std,median,lower,upper"
    with pytest.raises(ts.TsjaxError, match="Did you mean 'mean'"):
        bands.to_csv(table="means")


def test_latex():
    rows = pd.MultiIndex.from_product([["a_1"], ["[x]", "b&c"]], names=["shock", None])
    table = pd.DataFrame({"5%": [-1.23456e-7, 123456.7], "n": [3, 4], "z": [np.nan, np.inf]}, rows)
    assert as_latex(table, 3).splitlines() == [
        r"\begin{tabular}{llrrr}",
        r"\toprule",
        r"shock &  & 5\% & n & z \\",
        r"\midrule",
        r"a\_1 & {[}x{]} & $-1.23 \times 10^{-7}$ & $3$ & -- \\",
        r" & b\&c & $123457$ & $4$ & $\infty$ \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]


def test_greek_letters_become_the_symbols_of_their_names():
    letters = "αβγδζηθικλμνξπρστυχψωΓΔΘΛΞΠΣΥΦΨΩ"
    _, _, _, _, *rows, _, _ = as_latex(pd.DataFrame(index=list(letters)), 3).splitlines()
    for letter, row in zip(letters, rows, strict=True):
        name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
        assert row == rf"$\{name.title() if letter.isupper() else name.lower()}$ \\"


@given(st.lists(st.text(min_size=1), min_size=1, max_size=3, unique=True) | st.just(NAMES))
@example(["r_hat"])  # Columns of these names have their own number of decimals.
@example(["ess_bulk"])
@example([r"$\input$"])
def test_no_name_becomes_a_latex_command(names):
    symbols = "|".join(" ".join(_SYMBOLS.values()).split())
    maths = rf"\$(-?\d(\.5|\.500)?|\\({symbols})|_\d|-)\$"
    safe = r"\\text[a-z]+\{\}|\\[#$%&_{}]|\{[][*`]\}|" + maths
    _, _, head, _, *body, _, _, _ = summary(names).to_latex().split("\n")
    for line in (head, *body):
        text = re.sub(safe, "", line[:-2])
        assert not set(text) & set("\\#$%_{}^~[]")
        assert text.count("&") == head[:-2].replace(r"\&", "").count("&")
