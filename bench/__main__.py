"""Time Smets-Wouters in tsjax and its peers, after checking that their answers agree."""

import argparse
import os


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("--cores", type=int, default=1, help="for every contender (default 1)")
    parser.add_argument("--rounds", type=int, default=15, help="turns that each takes (default 15)")
    options = parser.parse_args()
    # Before JAX and BLAS load, since they size their thread pools then. Octave inherits it.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: options.cores])
        print(f"Cores: {len(os.sched_getaffinity(0))}")
    else:
        print("Cores: all; this system can't pin a process")

    from bench.smets_wouters import run

    run(options.rounds)


main()
