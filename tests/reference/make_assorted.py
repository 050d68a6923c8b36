"""Store Dynare's results for assorted.mod in assorted.json. Needs Octave and Dynare.

python tests/reference/make_assorted.py
"""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import scipy.io

HERE = Path(__file__).parent
COMMANDS = """
steady;
stoch_simul(order=1, irf=8, nograph, noprint, nomoments);
found.source = ['Dynare ' dynare_version() ' on Octave ' version()];
found.steady_state = oo_.steady_state(1:4);
found.responses = oo_.irfs;
estimation(datafile='observed.mat', mode_compute=0, mh_replic=0, plot_priors=0, nograph,
           kalman_tol=1e-14);
options_.riccati_tol = 0;
options_.qz_criterium = 1 + 1e-6;
[data, info] = makedataset(options_);
point = get_all_parameters(estim_params_, M_);
pr = bayestopt_;
found.log_prior = priordens(point, pr.pshape, pr.p6, pr.p7, pr.p3, pr.p4, 1);
bounds = prior_bounds(pr, options_.prior_trunc);
cost = dsge_likelihood(point, data, info, options_, M_, estim_params_, pr, bounds, oo_);
found.loglik = -cost - found.log_prior;
file = fopen('found.json', 'w'); fputs(file, jsonencode(found)); fclose(file);
"""


def main():
    y = np.round(np.random.default_rng(0).normal([2.0, 0.0, 0.4], 0.7, (40, 3)), 2)
    y[[3, 10, 10, 11], [0, 1, 2, 1]] = np.nan
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scipy.io.savemat(folder / "observed.mat", dict(zip("rxp", y.T[..., None], strict=True)))
        (folder / "run_it.mod").write_text((HERE / "assorted.mod").read_text() + COMMANDS)
        subprocess.run(["octave", "--no-gui", "--eval", "dynare run_it"], cwd=folder, check=True)
        found = json.loads((folder / "found.json").read_text())
    found["y"] = [[None if np.isnan(x) else x for x in row] for row in y.tolist()]
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in found.items())
    (HERE / "assorted.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
