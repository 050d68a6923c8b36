"""Normal data under a normal-inverse-gamma prior. As a program, it samples them on two devices."""

import sys
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import tsjax as ts

Y = np.array([2.9, 1.4, 3.6, 2.2, 0.7, 2.5, 4.1, 1.9, 2.4, 3.0, 1.1, 2.6])
# The mean is z standard deviations, so that its prior is conjugate.
PRIORS = {"z": ts.priors.Normal(0, 1), "variance": ts.priors.InverseGamma2(1.5, 1)}


def build(p):
    std = jnp.sqrt(p["variance"])
    return ts.StateSpace(
        transition=[[0]], shock_loading=[[std]], design=[[1]], obs_intercept=[p["z"] * std]
    )


def model(**priors):
    return ts.Model(build, {"z": 0.0, "variance": 1.0}, priors=PRIORS | priors)


def exact(y, spread=1.0):
    """The log data density, and the posteriors of the mean and of the variance."""
    nu, s, n = PRIORS["variance"].nu, PRIORS["variance"].s, len(y)
    shape = np.eye(n) + spread**2
    weight, squares = n + spread**-2, s + y @ np.linalg.solve(shape, y)
    return (
        stats.multivariate_t(np.zeros(n), shape * s / nu, nu).logpdf(y),
        stats.t(nu + n, y.sum() / weight, np.sqrt(squares / (nu + n) / weight)),
        stats.invgamma((nu + n) / 2, scale=squares / 2),
    )


def pause(stage, done=0, total=None):
    if stage == "tempering" and done:
        print(f"paused on {jax.local_device_count()} devices", flush=True)
        time.sleep(600)


if __name__ == "__main__":
    from tsjax.report import progress

    jax.config.update("jax_num_cpu_devices", 2)
    warnings.simplefilter("ignore", ts.TsjaxWarning)
    if sys.argv[2:]:
        progress.silent = pause
    ts.sample(
        model(), Y, sampler="smc", draws=20, method="kalman", checkpoint=sys.argv[1], progress=False
    )
