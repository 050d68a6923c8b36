"""A small study. Run as a program, it is one of two processes that share it on loopback."""

import json
import sys

import jax
import jax.numpy as jnp
import numpy as np

import tsjax as ts


def white_noise(p):
    loading = jnp.sqrt(p["variance"]) * jnp.eye(1)
    return ts.StateSpace(
        transition=[[0]], shock_loading=loading, design=[[1]], obs_intercept=p["mean"]
    )


MODEL = ts.Model(
    white_noise,
    {"mean": [1.0], "variance": 1.0},
    constraints={"variance": ts.Positive()},
    labels={"mean": ["y"]},
)


def draw(key):
    return 1 + 2**0.5 * jax.random.normal(key, (20, 1))


def run():
    seen = set()

    def first(y):
        jax.debug.callback(lambda value: seen.add(float(value)), y[0, 0])
        return y[0, 0]

    fitted = ts.MaximumLikelihood(MODEL, method="kalman", standard_errors=None)
    study = ts.monte_carlo(
        draw, {"first": first, "ml": fitted}, replications=21, chunk_size=4, progress=False
    )
    fits = ts.fit_many(MODEL, study.draw_samples(), method="kalman", chunk_size=4)
    return {
        "devices": jax.device_count(),
        # Of 21, the first process has 11, and the second 10 and a repeat.
        "simulated": len(seen) + jax.process_index(),
        "draws": study.estimates["first"]["value"].tolist(),
        "fits": np.hstack([study.estimates["ml"], fits.estimates]).tolist(),
    }


if __name__ == "__main__":
    address, rank = sys.argv[1:]
    jax.distributed.initialize(
        address,
        2,
        int(rank),
        coordinator_bind_address=address,
        cluster_detection_method="deactivate",
    )
    print(json.dumps(run()))
