"""Any text gives a model or a located error. TSJAX_FUZZ sets the number of texts."""

import os
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tsjax as ts
from tests.conftest import REFERENCE
from tsjax.models.dsge.mod.vocabulary import KEYWORDS

TEXTS = [path.read_text() for path in sorted(REFERENCE.rglob("*.mod"))]
TEXTS = [
    text.replace('@#include "country.inc"', (REFERENCE / "models" / "country.inc").read_text())
    for text in TEXTS
]
ENDING = "\nstoch_simul(order=1, hp_filter=1600) y;\nestimation(datafile='a/b.csv', nobs=3);\n"
PIECES = [re.findall(r"\w+|\s+|.", text + ENDING) for text in TEXTS]
ODD = [
    "",
    "\n",
    ";",
    "#",
    "[",
    "]",
    "'",
    "$",
    "|e",
    "inf",
    "nan",
    "1e999",
    "0",
    "-",
    "/*",
    "@{",
    "}",
]
ODD += [
    "\n@#",
    "\nend\n",
    "\nif ",
    "\nfor a = ",
    "(+1)",
    "EXPECTATION(-1)",
    "...",
    "\0",
    "a.b",
    "=",
]
words = st.sampled_from(sorted({*KEYWORDS, *(x for pieces in PIECES for x in pieces)}))
edits = st.tuples(
    st.integers(0, 10**6), words | st.sampled_from(ODD) | st.text(max_size=3), st.booleans()
)


@pytest.mark.filterwarnings("ignore::tsjax.errors.TsjaxWarning")
@settings(max_examples=int(os.environ.get("TSJAX_FUZZ", 500)))
@given(st.sampled_from(PIECES), st.lists(edits, min_size=1, max_size=3))
def test_any_edit_gives_a_model_or_a_located_error(read_model, pieces, changes):
    pieces = list(pieces)
    for place, new, replaces in changes:
        place = place * 7919 % len(pieces)
        pieces[place] = new if replaces else new + pieces[place]
    text = "".join(pieces)
    try:
        outcome = read_model(text).variables
    except ts.ModFileError as error:
        outcome = 1 <= error.line <= len(text.splitlines()) + 1 and error.column >= 1
    assert outcome
