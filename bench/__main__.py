"""Time tsjax and its peers, after checking that their answers agree."""

import argparse
import importlib
import os
import platform
from importlib.metadata import version
from pathlib import Path

from bench import processes

SUITES = (
    "smets_wouters",
    "single_fits",
    "commands",
    "many_fits",
    "gaps",
    "estimation",
    "arithmetic",
    "scale",
    "cores",
    "askf_tables",
    "wide_panel",
    "large_model",
    "particle_filter",
    "particle_noise",
    "threshold_grid",
)
PACKAGES = ("tsjax", "jax", "statsmodels", "dynamax", "cuthbert")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("--only", choices=SUITES, action="append", help="default: all of them")
    parser.add_argument("--device", choices=["cpu", "gpu", "tpu"], default="cpu", help="for JAX")
    parser.add_argument("--cores", type=int, default=1, help="for every contender (default 1)")
    parser.add_argument("--rounds", type=int, default=15, help="turns that each takes (default 15)")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the ratios and targets")
    options = parser.parse_args()
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):  # They would slow the peers.
        os.environ.pop(name, None)
    # Before JAX and BLAS load, since they size their thread pools then. Children inherit it all.
    print(f"Cores: {processes.pin(options.cores)}")
    os.environ |= {"JAX_PLATFORM_NAME": options.device, "JAX_ENABLE_X64": "1"}

    import jax

    from bench import scoreboard
    from tsjax import native

    try:
        device = jax.devices(options.device)[0].device_kind
    except RuntimeError as error:
        parser.error(f"JAX finds no {options.device}. Install its build for that device. ({error})")
    packages = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    print(
        f"{platform.machine()}, {device}, float64; Python {platform.python_version()}, {packages}"
    )
    print(f"Filters: {native.describe()}")
    ratios: list[scoreboard.Ratio] = []
    for suite in options.only or SUITES:
        ratios += importlib.import_module(f"bench.{suite}").run(options.rounds) or []
    if ratios:
        scoreboard.show(ratios)
    if ratios and options.plot:
        scoreboard.plot(ratios).savefig(options.plot, dpi=130)


if __name__ == "__main__":
    main()
