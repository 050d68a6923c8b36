"""The `particles` package's bootstrap filter, as a process in an environment of its own.

It reads the parameters and the data as one line of JSON. Then for each line with a number of
particles and a seed, it prints the log-likelihood and the seconds that it took.
"""

import json
import sys
import time
from importlib.metadata import version

import numpy as np
import particles
from particles import state_space_models


def main() -> None:
    (level, persistence, variance), y = json.loads(input())
    model = state_space_models.StochVol(mu=level, rho=persistence, sigma=variance**0.5)
    problem = state_space_models.Bootstrap(ssm=model, data=np.array(y))
    print(f"particles {version('particles')} on NumPy {np.__version__}", flush=True)
    for line in sys.stdin:
        count, seed = map(int, line.split())
        np.random.seed(seed)  # noqa: NPY002 - The package draws from the global generator.
        began = time.perf_counter()
        run = particles.SMC(
            fk=problem, N=count, resampling="systematic", ESSrmin=0.5, collect="off"
        )
        run.run()
        print(run.logLt, time.perf_counter() - began, flush=True)


if __name__ == "__main__":
    main()
