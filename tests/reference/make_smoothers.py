"""Store Dynare's smoothed values, forecasts and shock decompositions. Needs Octave and Dynare.

python -m tests.reference.make_smoothers
"""

from pathlib import Path

import numpy as np

from tests.reference import dynare, make_likelihoods

HERE = Path(__file__).parent
HORIZON, PERIODS = 3, [0, 1, 8, -1]
# A case of `make_likelihoods`, and text to replace in it.
CASES = {
    "logs and means": ("prefilter", {}),
    "trend": ("stationary trend", {}),
    "diffuse": ("diffuse", {}),
    "demeaned trends": ("diffuse prefilter", {"nobs=35": "first_obs=4"}),
    "wide start": ("wide start", {}),
    "steady start": ("steady start", {}),
}
_KEEP = """
found.smoothed = oo_.SmoothedVariables;
found.filtered = oo_.UpdatedVariables;
found.shocks = oo_.SmoothedShocks;
found.forecast = oo_.forecast.Mean;
point = get_all_parameters(estim_params_, M_);
shock_decomposition(parameter_set=calibration, nograph);
found.parts = oo_.shock_decomposition(1:M_.orig_endo_nbr, 1:M_.exo_nbr, :);
"""


def text(case, more=""):
    source, changes = CASES[case]
    found = make_likelihoods.text(source, more)
    for old, new in changes.items():
        found = found.replace(old, new)
    return found


def data(case):
    return make_likelihoods.data(make_likelihoods.CASES[CASES[case][0]][0])


def results(case):
    tight = "options_.solve_tolf = 1e-13; options_.solve_tolx = 1e-14;\nestimation("
    options = f", mode_compute=0, mh_replic=0, plot_priors=0, smoother, forecast={HORIZON}"
    quiet = text(case, f"{options}, consider_all_endogenous").replace("estimation(", tight)
    found = dynare.run(quiet + _KEEP + dynare.DENSITY, data=data(case))
    for kind in ("smoothed", "filtered", "shocks"):
        found[kind] = {name: [x[t] for t in PERIODS] for name, x in found[kind].items()}
    return found | {"parts": np.array(found["parts"])[..., PERIODS].tolist()}


if __name__ == "__main__":
    dynare.store(HERE / "smoothers.json", {case: results(case) for case in CASES})
