"""Install the committed project as users do, each time into an empty environment."""

import argparse
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def run(*command, cwd):
    print("$", *command, flush=True)
    subprocess.run(list(map(str, command)), cwd=cwd, check=True)


def environment(folder):
    run(sys.executable, "-m", "venv", "venv", cwd=folder)
    return folder / "venv" / "bin"


def require_path(programs, expected):
    printed = subprocess.run([programs / "tsjax", "--version"], capture_output=True, text=True)
    if f"Filters: {expected}" not in printed.stdout:
        sys.exit(f"Expected the {expected} filters, but got: {printed.stdout}{printed.stderr}")


def demo_from(source, folder):
    programs = environment(folder)
    run(programs / "pip", "install", "--quiet", source, cwd=folder)
    require_path(programs, "native")
    run(programs / "tsjax", "demo", "--quiet", "--no-cache", cwd=folder)
    run(
        programs / "python", "-c", "import tsjax; tsjax.load('tsjax-demo/posterior.nc')", cwd=folder
    )


def wheel(folder):
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT, cwd=folder)
    demo_from(next(folder.glob("*.whl")), folder)


def git(folder):
    demo_from(f"git+{ROOT.as_uri()}", folder)


def no_compiler(folder):
    programs = environment(folder)
    run("env", "CXX=no-such-compiler", programs / "pip", "install", "--quiet", ROOT, cwd=folder)
    require_path(programs, "portable")
    run(programs / "tsjax", "solve", ROOT / "tsjax/examples/new_keynesian.mod", cwd=folder)


def oldest(folder):
    """Each dependency at its declared lower bound, and the tools for testing as new as they fit."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pins = [requirement.replace(">=", "==") for requirement in project["dependencies"]]
    programs = environment(folder)
    run(programs / "pip", "install", "--quiet", f"{ROOT}[dev]", *pins, cwd=folder)
    run(programs / "pytest", "-q", "-n", "2", "--dist", "loadfile", cwd=ROOT)


if __name__ == "__main__":
    checks = {check.__name__: check for check in (wheel, git, no_compiler, oldest)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=checks, action="append", help="default: all of them")
    for name in parser.parse_args().only or checks:
        with tempfile.TemporaryDirectory() as folder:
            checks[name](Path(folder))
