"""Running Dynare on Octave, for the scripts that store its results."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path

import scipy.io

_SAVE = """
found.source = ['Dynare ' dynare_version() ' on Octave ' version()];
file = fopen('found.json', 'w'); fputs(file, jsonencode(found)); fclose(file);
"""
# The posterior density at `point`, by the options of the last estimation command.
DENSITY = """
options_.riccati_tol = 0;
options_.qz_criterium = 1 + 1e-6;
[data, info] = makedataset(options_);
pr = bayestopt_;
bounds = struct('lb', point - 1, 'ub', point + 1);
found.log_prior = priordens(point, pr.pshape, pr.p6, pr.p7, pr.p3, pr.p4, 1);
cost = dsge_likelihood(point, data, info, options_, M_, estim_params_, pr, bounds, oo_);
found.loglik = -cost - found.log_prior;
"""


def run(text, *, beside=(), data=None, name="run_it"):
    """The structure `found` that a model file leaves. `data` become the file observed.mat."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for path in beside:
            shutil.copy(path, folder)
        if data is not None:
            scipy.io.savemat(folder / "observed.mat", data, oned_as="column")
        (folder / f"{name}.mod").write_text(text + _SAVE)
        command = ["octave", "--no-gui", "--eval", f"dynare {name} nograph"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(done.stdout[-2000:] + done.stderr[-2000:])
        return json.loads((folder / "found.json").read_text())


def store(path, results):
    """One line an entry, to twelve digits."""
    rounded = json.loads(json.dumps(results), parse_float=lambda x: float(f"{float(x):.12g}"))
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in rounded.items())
    Path(path).write_text("{\n" + ",\n".join(lines) + "\n}\n")
