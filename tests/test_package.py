import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tsjax as ts

DOCS = Path(__file__).parents[1] / "docs"


def run_python(code):
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result


def test_every_public_name_is_documented_and_the_reference_is_current():
    reference = (DOCS / "reference.md").read_text("utf-8")
    assert reference == runpy.run_path(str(DOCS / "build_reference.py"))["build"](), (
        "make reference"
    )
    for name in ts.__all__:
        assert getattr(ts, name).__doc__
        assert f"### ts.{name}\n" in reference


def test_help_does_not_import_jax():
    code = (
        "import sys; from tsjax.cli.main import main\n"
        "try: main(['--help'])\n"
        "except SystemExit: print('jax' in sys.modules)"
    )
    assert run_python(code).stdout.endswith("False\n")


def test_import_changes_no_setting_and_demotion_warns_once():
    result = run_python(
        "import jax, numpy as np, warnings; before = dict(jax.config.values)\n"
        "from tsjax import *\n"
        "assert before.items() <= jax.config.values.items(); warnings.simplefilter('always')\n"
        "for _ in 1, 2: ssm = StateSpace(transition=[[.5]], shock_loading=[[1]], design=[[1]])\n"
        "print(loglik(ssm, np.ones(3), method='kalman').dtype)"
    )
    assert result.stdout == "float32\n"
    assert result.stderr.count("jax_enable_x64") == 1


PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
EXAMPLES = [
    pytest.param(example, id=page.name, marks=[pytest.mark.manual] * (page.parent == DOCS))
    for page in PAGES
    for example in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
]


@pytest.mark.parametrize("example", EXAMPLES)
def test_examples_in_the_manual_run(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(example, {})


def test_links_in_the_manual_lead_somewhere():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            if anchor:
                titles = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
                slugs = [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in titles]
                # GitHub numbers the repeats of a title.
                anchors = [
                    f"{x}-{slugs[:i].count(x)}".removesuffix("-0") for i, x in enumerate(slugs)
                ]
                assert anchor in anchors, (page.name, name, anchor)


def test_property_tests_draw_the_same_cases_whatever_is_imported(tmp_path, monkeypatch):
    def cases():
        drawn = []
        settings(max_examples=200)(given(st.text())(lambda text: drawn.append(text)))()
        return drawn

    before = cases()
    (tmp_path / "literals.py").write_text(f"WORDS = {[f'!{i}' for i in range(200)]}")
    monkeypatch.syspath_prepend(tmp_path)
    __import__("literals")
    assert cases() == before
