"""Store Dynare's solutions of our models, and of its own examples. Needs Octave and Dynare.

python -m tests.reference.make_solutions
"""

import re
from pathlib import Path

from tests.reference import dynare

HERE = Path(__file__).parent
BUNDLED = HERE.parents[1] / "tsjax" / "examples"
EXAMPLES = Path("/usr/share/doc/dynare/examples")

OURS = {
    **{
        name: HERE / "models" / f"{name}.mod"
        for name in ("habits", "timing", "countries", "trends")
    },
    **{name: BUNDLED / f"{name}.mod" for name in ("rbc", "new_keynesian", "permanent_income")},
}
THEIRS = """agtrend bkk example1 example1_reporting example2 example3 fs2000 fs2000_nonstationary
    Gali_2015 NK_baseline"""
SECOND_ORDER = ("habits", "timing", "countries", "trends", "rbc", "example1", "example2", "agtrend")

TIGHT = "options_.solve_tolf = 1e-13; options_.solve_tolx = 1e-14; options_.dynatol.f = 1e-13;"
FIRST = """
steady;
stoch_simul(order=1, irf=6, ar=2, noprint);
own = 1:M_.orig_endo_nbr;
found.steady_state = oo_.dr.ys(own);
found.responses = oo_.irfs;
found.variances = diag(oo_.var);
found.autocorrelations = diag(oo_.autocorr{2});
stoch_simul(order=1, irf=0, hp_filter=1600, noprint, filtered_theoretical_moments_grid=2048);
found.filtered_variances = diag(oo_.var);
found.filtered_autocorrelations = diag(oo_.autocorr{2});
found.filtered_shares = oo_.variance_decomposition/100;
"""
SECOND = """
options_.hp_filter = 0;
stoch_simul(order=2, irf=0, noprint);
rows = oo_.dr.inv_order_var(own);
found.mean = oo_.mean;
found.ghs2 = oo_.dr.ghs2(rows);
found.ghuu = oo_.dr.ghuu(rows, :);
verbatim;
if M_.endo_nbr == M_.orig_endo_nbr
  found.states = M_.endo_names(oo_.dr.order_var(M_.nstatic + (1:M_.nspred)));
  found.ghxx = oo_.dr.ghxx(rows, :);
  found.ghxu = oo_.dr.ghxu(rows, :);
end
end;
options_.pruning = true;
found.shocks = 2*sin((1:6)'*(1:M_.exo_nbr));
scaled = found.shocks*chol(M_.Sigma_e + 1e-30*eye(M_.exo_nbr));
simulated = simult_(M_, options_, oo_.dr.ys, oo_.dr, scaled, 2);
found.path = simulated(own, M_.maximum_lag + 1:end)';
"""


def solve(name, path):
    """The model as it stands at its first command."""
    text = re.split(r"(?m)^(?:stoch_simul|estimation)", path.read_text(errors="replace"))[0]
    beside = [*path.parent.glob("*.inc"), *path.parent.glob(f"{name}_steady*.m")]
    text += "" if name == "NK_baseline" else TIGHT  # Its MATLAB file is not that exact.
    print(name, flush=True)
    return dynare.run(text + FIRST + SECOND * (name in SECOND_ORDER), beside=beside, name=name)


def estimate_fs2000():
    text = (EXAMPLES / "fs2000.mod").read_text(errors="replace")
    beside = [EXAMPLES / "fsdat_simul.m"]
    at_start = text.replace("mh_replic=2000", "mh_replic=0, plot_priors=0, mode_compute=0")
    found = dynare.run(f"{at_start}\npoint = bayestopt_.p1;{dynare.DENSITY}", beside=beside)
    search = "mh_replic=0, plot_priors=0, optim=('TolFun', 1e-10)"
    report = """
    load(['run_it/Output/run_it_mode.mat']);
    found.mode = cell2struct(num2cell(xparam1), parameter_names);
    found.std = cell2struct(num2cell(sqrt(diag(inv(hh)))), parameter_names);
    found.log_posterior = -fval;
    found.laplace = oo_.MarginalDensity.LaplaceApproximation;
    """
    return found | dynare.run(text.replace("mh_replic=2000", search) + report, beside=beside)


if __name__ == "__main__":
    dynare.store(HERE / "solutions.json", {name: solve(name, path) for name, path in OURS.items()})
    theirs = {name: solve(name, EXAMPLES / f"{name}.mod") for name in THEIRS.split()}
    dynare.store(HERE / "examples.json", theirs | {"fs2000 estimated": estimate_fs2000()})
