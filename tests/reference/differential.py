"""Run tsjax and Dynare on random model files, and list where they differ. Needs Octave and Dynare.

python -m tests.reference.differential --first 100 --count 200    # exit code 1 if any differ
python -m tests.reference.differential --store                    # renews differential.json
"""

import argparse
import json
import subprocess
import tempfile
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import scipy.io

import tsjax as ts
from tests.reference import dynare, random_files
from tsjax.models.dsge.mod.macro import read_definitions

STORED = Path(__file__).with_suffix(".json")

_AFTER_STOCH_SIMUL = """found.params = M_.params;
found.mean = oo_.mean;
found.variances = diag(oo_.var);
found.autocorrelations = diag(oo_.autocorr{1});
if options_.irf > 0, found.responses = oo_.irfs; end"""
_AFTER_ESTIMATION = f"""point = get_all_parameters(estim_params_, M_);
{dynare.DENSITY}
[~, ~, ~, lower_ends, upper_ends] = set_prior(estim_params_, M_, options_);
if any(pr.pshape), cut = prior_bounds(pr, options_.prior_trunc*(options_.prior_trunc > 1e-10)); end
if any(pr.pshape), lower_ends = max(lower_ends, cut.lb); upper_ends = min(upper_ends, cut.ub); end
found.estimated = pr.name;
found.start = point;
found.lower = max(lower_ends, -9); found.upper = min(upper_ends, 9);
"""
_RUN = """try, dynare {name} nolog nopreprocessoroutput {defines}
catch failure, found = struct('error', failure.message); end
file = fopen('{name}.json', 'w'); fputs(file, jsonencode(found)); fclose(file);
"""


def dynare_answers(files):
    """What Dynare finds for each file, or its `error`. One Octave runs them all."""
    with tempfile.TemporaryDirectory() as temporary:
        folder, script = Path(temporary), ""
        for is_linear in (0, 1):
            data = random_files.data(is_linear)
            scipy.io.savemat(folder / f"observed_{is_linear}.mat", data, oned_as="column")
        for i, file in enumerate(files):
            text = file.text_for_5.replace("%AFTER stoch_simul", _AFTER_STOCH_SIMUL)
            (folder / f"file_{i}.mod").write_text(text + _AFTER_ESTIMATION)
            defines = " ".join(f"'-D{x}'" for x in file.defines_for_5)
            script += _RUN.format(name=f"file_{i}", defines=defines)
        (folder / "run_all.m").write_text(script)
        command = ["octave", "--no-gui", "run_all.m"]
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        return [json.loads((folder / f"file_{i}.json").read_text()) for i in range(len(files))]


def differences(text, defines, expected, *, likelihood=True):
    """A line for each of Dynare's answers that tsjax doesn't give."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        (path := Path(folder) / "random.mod").write_text(text)
        simulated, estimated = (
            ts.DSGE.from_mod(path, defines=read_definitions(defines), at=at)
            for at in ("first", "estimation")
        )
        pairs = [*_solution(simulated, expected), *_estimates(estimated, expected)]
        if likelihood:
            data = pd.DataFrame(random_files.data("observed_1" in text))
            found = ts.evaluate(estimated, estimated.start, data).loglik
            pairs.append(("loglik", found, expected["loglik"]))
            pairs.append(("log prior", estimated.log_prior(estimated.start), expected["log_prior"]))
    return [
        f"{name}: tsjax has {np.asarray(ours)}, and Dynare {theirs}"
        for name, ours, theirs in pairs
        if not np.allclose(ours, np.array(theirs, float), rtol=1e-6, atol=1e-10)
    ]


def _solution(model, expected):
    solved = ts.solve(model)
    moments = solved.moments(1)
    names = "rho", "phi", "kappa", "scale"
    yield "params", [model.params[name] for name in names], expected["params"]
    yield "mean", moments["mean"], expected["mean"]
    yield "variances", moments["std"] ** 2, expected["variances"]
    yield "autocorrelations", moments["autocorrelation 1"], expected["autocorrelations"]
    if "responses" in expected:
        relative = model.stoch_simul.relative_irf
        for (variable, shock), path in solved.impulse_responses(relative=relative).items():
            if relative and not model.params[f"stderr_{shock}"]:
                continue  # Dynare leaves it out.
            name = f"{variable}_{shock}"
            yield f"response {name}", path, expected["responses"].get(name, 0.0)


def _estimates(model, expected):
    yield "number estimated", len(model.estimated), len(expected["estimated"])
    columns = (np.atleast_1d(expected[x]) for x in ("estimated", "start", "lower", "upper"))
    for label, start, lower, upper in zip(*columns, strict=True):
        name = label.replace(",", "").replace(" ", "_")
        if name in model.shocks + model.observables:
            name, lower = f"stderr_{name}", max(lower, 0)
        ranges = [ts.Interval(-9, 9), model.constraints.get(name), model.priors.get(name)]
        ends = np.array([(x.lower, x.upper) for x in ranges if x is not None])
        yield f"start of {name}", model.start[name], start
        yield f"bounds of {name}", [ends[:, 0].max(), ends[:, 1].min()], [lower, upper]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=40, help="how many files")
    parser.add_argument("--store", action="store_true", help="keep Dynare's answers for the tests")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    files = {x: random_files.draw(x) for x in range(options.first, options.first + options.count)}
    cases, failures = {}, 0
    for (seed, file), answer in zip(files.items(), dynare_answers([*files.values()]), strict=True):
        if "error" in answer:
            found = [f"Dynare stops: {answer['error']}"]
        else:
            cases[seed] = {"text": file.text, "defines": file.defines, "expected": answer}
            try:
                found = differences(**cases[seed])
            except ts.TsjaxError as error:
                found = [f"tsjax stops: {error}"]
        if found:
            failures += 1
            print(f"Seed {seed}, with {file.defines}:", file.text, *found, "", sep="\n", flush=True)
    if options.store:
        dynare.store(STORED, {str(seed): case for seed, case in cases.items()})
    print(f"{len(files) - failures} of {len(files)} files agree.")
    raise SystemExit(failures > 0)


if __name__ == "__main__":
    main()
