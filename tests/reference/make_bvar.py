"""Writes bvar.json with Dynare's `bvar_density`. Needs Debian's dynare and octave."""

import json
import re
import subprocess
import tempfile
from pathlib import Path

import scipy.io

import tsjax as ts

SERIES, LAGS = ["inflation", "fed_funds", "hours"], 2
WEIGHTS = {"tau": 4, "decay": 1.5, "lambda": 2, "mu": 3, "omega": 2}
OPTIONS = ", ".join(f"bvar_prior_{name}={value}" for name, value in WEIGHTS.items())

with tempfile.TemporaryDirectory() as folder:
    data = ts.read_data(ts.examples.US_QUARTERLY)
    scipy.io.savemat(Path(folder, "us.mat"), {name: data[[name]].to_numpy() for name in SERIES})
    Path(folder, "bvar.mod").write_text(
        f"var {' '.join(SERIES)};\nvarobs {' '.join(SERIES)};\n"
        f"bvar_density(datafile='us.mat', first_obs={LAGS + 1}, {OPTIONS}) {LAGS};\n"
        f"fprintf('density %.10f\\n', oo_.bvar.log_marginal_data_density({LAGS}));\n"
    )
    command = ["octave", "--no-gui", "--eval", "dynare bvar"]
    output = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout

density = float(re.search(r"^density (\S+)", output, re.MULTILINE)[1])
result = {"series": SERIES, "lags": LAGS, **WEIGHTS, "log_data_density": density}
Path(__file__).with_name("bvar.json").write_text(json.dumps(result) + "\n")
