"""Time tsjax and its peers, after checking that their answers agree."""

import argparse
import importlib
import os
import platform
from importlib.metadata import version

SUITES = (
    "smets_wouters",
    "askf_tables",
    "wide_panel",
    "long_series",
    "many_fits",
    "large_model",
    "particle_filter",
    "particle_noise",
    "threshold_grid",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("--only", choices=SUITES, action="append", help="default: all of them")
    parser.add_argument("--cores", type=int, default=1, help="for every contender (default 1)")
    parser.add_argument("--rounds", type=int, default=15, help="turns that each takes (default 15)")
    options = parser.parse_args()
    # Before JAX and BLAS load, since they size their thread pools then. Octave inherits it.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: options.cores])
        print(f"Cores: {len(os.sched_getaffinity(0))}")
    else:
        print("Cores: all; this system can't pin a process")

    import jax

    jax.config.update("jax_enable_x64", True)
    packages = ", ".join(f"{p} {version(p)}" for p in ("tsjax", "jax", "statsmodels", "dynamax"))
    print(f"{platform.machine()}, {jax.default_backend()}, float64; {packages}")
    for suite in options.only or SUITES:
        importlib.import_module(f"bench.{suite}").run(options.rounds)


if __name__ == "__main__":
    main()
