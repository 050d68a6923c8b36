import re
import subprocess
import sys
from pathlib import Path

import pytest

import tsjax as ts

DOCS = Path(__file__).parents[1] / "docs"


def run_python(code):
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result


def test_every_public_name_resolves_and_is_documented():
    reference = (DOCS / "api.md").read_text("utf-8")
    for name in ts.__all__:
        assert getattr(ts, name).__doc__
        assert re.search(rf"\b{name}\b", reference), name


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


PAGES = sorted(page.name for page in DOCS.glob("*.md") if "```python" in page.read_text("utf-8"))


@pytest.mark.parametrize("page", PAGES)
def test_examples_in_the_manual_run(page):
    (example,) = re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)
    exec(example, {})
