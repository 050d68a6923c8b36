"""Store the options in Dynare's manual, and its moments for files whose options interact.

python -m tests.reference.make_options
"""

import re
from pathlib import Path

from tests.reference import dynare

MANUAL = Path("/usr/share/doc/dynare/dynare-manual.html/_sources")

_START = "var x y; varexo e; parameters r; r = .5; shocks; var e; stderr .5; end;\n"
_LINEAR = f"{_START}model; [name='x'] x = r*x(-1) + e; [name='y'] y = .2*y(-1) + r + x + e; end;\n"
_CURVED = f"{_START}model; x = r*x(-1) + e; y = 1 + x + 2*x^2 + .5*y(+1); end;\n"
_HOMOTOPY = f"{_LINEAR}homotopy_setup; r, .9; end;\n"
_THREE = """var x y z; varexo e u; parameters r; r = .5; shocks; var e = 1; var u = 4; end;
model; [name='a', part='one'] x = r*x(-1) + e; [name='b', part='two'] y = .2*y(-1) + x + u;
[name='c', part='one', endogenous='z'] y + x = z - u; end; initval; x = 2; end;
"""
_OBSERVED = "varobs y; estimated_params; r, .5; end;\n"
_SOLVE = "stoch_simul(order=1, irf=0, noprint);"
_ESTIMATE = "estimation(datafile=observed, mode_compute=0, plot_priors=0, loglinear);\n"
CASES = {
    "homotopy without a mode": f"{_HOMOTOPY}steady;{_SOLVE}",
    "homotopy": f"{_HOMOTOPY}steady(homotopy_mode=1, homotopy_steps=2);{_SOLVE}",
    "homotopy is for steady alone": f"{_HOMOTOPY}check(homotopy_mode=1);{_SOLVE}",
    "homotopy at steady, not before": f"{_HOMOTOPY}r = .8; options_.homotopy_mode = 3;\n"
    f"options_.homotopy_steps = 9;\nsteady;{_SOLVE}",
    "the last homotopy": f"{_HOMOTOPY}homotopy_setup; e, 1; end; steady(homotopy_mode=1);{_SOLVE}",
    "homotopy stays on": f"{_HOMOTOPY}steady(homotopy_mode=1); r = .7; steady;{_SOLVE}",
    "each command sets its order": f"{_CURVED}options_.order = 1;\nstoch_simul(irf=0, noprint);",
    "a filter from MATLAB": f"{_LINEAR}options_.hp_filter = 4*25;\n{_SOLVE}",
    "a band from MATLAB": f"{_LINEAR}options_.bandpass.indicator = 1;\n"
    f"options_.bandpass.passband = [4 16];\n{_SOLVE}",
    "loglinear from estimation": f"{_LINEAR.replace('+ e; [', '+ e + 1; [')}{_OBSERVED}{_ESTIMATE}"
    f"options_.hp_filter = 100;\n{_SOLVE}",
    "excluded and still used": f"// --+ options: exclude_eqs=a +--\n{_THREE}{_SOLVE}",
    "excluded and gone": f"// --+ options: nolog, exclude_eqs=c +--\n{_THREE}{_SOLVE}",
    "excluded by a tag": f"// --+ options: exclude_eqs=[part=one] +--\n{_THREE}{_SOLVE}",
    "included": f"// --+ options: include_eqs=[part=one] +--\n{_THREE}{_SOLVE}",
}
_FOUND = """
found.variables = M_.endo_names(1:M_.orig_endo_nbr); found.shocks = M_.exo_names;
found.mean = oo_.mean; found.variances = diag(oo_.var);
"""


def manual_options():
    """By statement. `dynare` is the command whose options a first line may give."""
    found = {}
    for page in ("running-dynare", "the-model-file"):
        text = (MANUAL / f"{page}.rst.txt").read_text(encoding="utf-8")
        for kind, name in re.findall(r"\.\. (command|block|matcomm|option) ?:: +(-[DI]|\w+)", text):
            if kind != "option":
                names = found.setdefault(name, []) if kind != "matcomm" or name == "dynare" else []
            # Capitals stand for the fields of a line, or for the user's own names.
            elif name not in names and (name[0] == "-" or not name.isupper()):
                names.append(name)
    return found


def moments(text):
    grid = "options_.filtered_theoretical_moments_grid = 2^14;\nstoch_simul("
    return dynare.run(text.replace("stoch_simul(", f"\n{grid}") + _FOUND, data={"y": [3.0, 4, 2]})


if __name__ == "__main__":
    dynare.store(Path(__file__).with_name("manual_options.json"), manual_options())
    dynare.store(
        Path(__file__).with_name("options.json"), {k: moments(x) for k, x in CASES.items()}
    )
