"""Store what Dynare reports under the options of `stoch_simul`. Needs Octave and Dynare.

python -m tests.reference.make_stoch_simul
"""

import re
from pathlib import Path

import numpy as np

from tests.reference import dynare
from tests.reference.make_solutions import TIGHT

HERE = Path(__file__).parent


def read(name):
    return (HERE / "models" / f"{name}.mod").read_text()


def pruned(name):
    model = re.split(r"(?m)^(?:stoch_simul|estimation)", read(name))[0]
    return model + "stoch_simul(order=2, pruning, irf=0, ar=3, noprint);"


WIDE_BAND = """
var x y z w; varexo e u v; parameters r s; r = 1.02; s = 0.5;
model(linear);
x = r*x(-1) + 0.3*z(-1) + e; y = 0.97*y(-1) + u; z = s*z(-1) + v; w = 0.4*w(+1) + x + y + z;
end;
shocks; var e; stderr 0.5; var u; stderr 1; var v; stderr 2; end;
"""
CASES = {
    **{
        name: read(name)
        for name in ("relative_irf_correlated", "pruned_moments", "rounded_unit_root")
    },
    "pruned habits": pruned("habits"),
    "pruned countries": pruned("countries").replace(
        '@#include "country.inc"', (HERE / "models" / "country.inc").read_text()
    ),
    "relative, of a linear model at order 2": read("relative_irf_correlated").replace(
        "order=1", "order=2"
    ),
    "wide band": WIDE_BAND + "stoch_simul(order=1, qz_criterium=1.05, irf=4, noprint);",
    "rounded price level": """
        var p pi; varexo e; parameters g; g = 1 + 1/300;
        model; pi = g^0.5*pi(-1)^0.5*exp(e); p = p(-1)*pi/1.0033334; end;
        initval; pi = 1.0033333; p = 2; end; shocks; var e; stderr 0.01; end;
        stoch_simul(order=1, irf=4, noprint);
        """,
    "rounded interest rate": """
        var c b y; varexo e; parameters beta r; beta = 0.99; r = 0.010101;
        model; 1/c = beta*(1 + r)/c(+1); b = (1 + r)*b(-1) + y - c;
        log(y) = 0.9*log(y(-1)) + e; end;
        initval; y = 1; b = 10; c = 1.10101; end; shocks; var e; stderr 0.01; end;
        stoch_simul(order=1, irf=4, noprint);
        """,
}
REPORT = """
own = 1:M_.orig_endo_nbr;
found.steady_state = oo_.dr.ys(own);
verbatim;
if isfield(oo_, 'irfs'), found.responses = oo_.irfs; end
if ~options_.nomoments
  found.mean = oo_.mean; found.cov = oo_.var;
  found.autocorrelations = cell2mat(cellfun(@diag, oo_.autocorr, 'UniformOutput', false));
end
end;
"""
DIFFUSE = (
    WIDE_BAND
    + """
varobs w y; estimated_params; s, 0.5; end;
options_.qz_criterium = 1.05;
estimation(datafile=observed, diffuse_filter, mode_compute=0, plot_priors=0);
"""
)
DATA = {"w": 3 * np.sin(np.arange(12.0)) + 5, "y": np.cos(np.arange(12.0) ** 2)}


def report(name, text):
    print(name, flush=True)
    tight = TIGHT * ("pruning" in text)
    return dynare.run(text.replace("stoch_simul", f"{tight}\nstoch_simul") + REPORT)


if __name__ == "__main__":
    results = {name: report(name, text) for name, text in CASES.items()}
    density = dynare.DENSITY.replace("1 + 1e-6", "1.05")
    results["diffuse"] = dynare.run(f"{DIFFUSE}\npoint = 0.5;{density}", data=DATA)
    dynare.store(HERE / "stoch_simul.json", results)
