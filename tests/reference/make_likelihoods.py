"""Store Dynare's likelihoods under the options of `estimation`. Needs Octave and Dynare.

python -m tests.reference.make_likelihoods
"""

from pathlib import Path

import numpy as np

from tests.reference import dynare

HERE = Path(__file__).parent
# A model, text to replace in it, and the options.
CASES = {
    "plain": ("stationary", {}, "order=1"),
    "window": ("stationary", {}, "first_obs=4, nobs=25, presample=3"),
    "loglinear": ("stationary", {}, "loglinear"),
    "logdata": ("stationary", {}, "loglinear, logdata, nobs=30"),
    "prefilter": (
        "stationary",
        {"mean_z = 0.5": "mean_z = 0"},
        "loglinear, prefilter=1, first_obs=3",
    ),
    "wide start": ("stationary", {}, "lik_init=2, presample=4"),
    "steady start": ("stationary", {}, "lik_init=4"),
    "stationary trend": (
        "stationary",
        {"varobs c y;": "varobs c y; observation_trends; y (rho/100); end;"},
        "first_obs=5",
    ),
    "diffuse": ("wandering", {}, "diffuse_filter, first_obs=2"),
    "diffuse presample": ("wandering", {}, "diffuse_filter, presample=4"),
    "diffuse prefilter": ("wandering", {}, "diffuse_filter, prefilter=1, nobs=35"),
    "wide unit roots": ("wandering", {}, "lik_init=2"),
}


def data(model):
    noise = np.random.default_rng(0).normal(size=(3, 40))
    if model == "stationary":
        series = {"y": 2.2 + 0.3 * noise[0], "c": 1.8 + 0.2 * noise[1]}
        series["y"][10] = np.nan
    else:
        trend = np.cumsum(0.3 + 0.5 * noise[0])
        series = {
            "y": trend + 0.3 * noise[1],
            "c": 0.8 * trend,
            "q": 0.1 * noise[2].cumsum().cumsum(),
        }
    return {name: np.round(values, 3) for name, values in series.items()}


def text(case, more=""):
    model, changes, options = CASES[case]
    found = (HERE / "models" / f"{model}.mod").read_text()
    for old, new in changes.items():
        found = found.replace(old, new)
    return f"{found}estimation(datafile=observed, {options}{more});\n"


def likelihood(case):
    tight = "options_.solve_tolf = 1e-13; options_.solve_tolx = 1e-14;\nestimation("
    quiet = text(
        case, ", mode_compute=0, mh_replic=0, plot_priors=0, smoother, consider_all_endogenous"
    )
    point = (
        "point = get_all_parameters(estim_params_, M_);\nfound.smoothed = oo_.SmoothedVariables;"
    )
    print(case, flush=True)
    return dynare.run(
        quiet.replace("estimation(", tight) + point + dynare.DENSITY, data=data(CASES[case][0])
    )


if __name__ == "__main__":
    dynare.store(HERE / "likelihoods.json", {case: likelihood(case) for case in CASES})
