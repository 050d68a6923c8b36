"""Small model files, drawn from a grammar of shocks blocks, priors, options and macros.

A file is written twice: as tsjax and Dynare 6 read it, and as Dynare 5.3 must be told the same.
"""

import itertools
import random
from typing import NamedTuple

import numpy as np

SHOCKS, OBSERVED = ("e", "u", "v"), ("y", "c")
DECLARATIONS = (
    "var a b c y; varexo e u v; parameters rho phi kappa scale; scale = 0.5;\nvarobs y c;"
)
LINEAR = """model(linear);
a = rho*a(-1) + e; b = phi*b(-1) + u + 0.3*u(-1);
c = 0.6*c(+1) + kappa*a + v; y = a + b - 0.2*c(-2);
end;"""
NONLINEAR = """model;
log(a) = rho*log(a(-1)) + e; b = b(-1)^phi*exp(u);
c = c(+1)^0.6*a^kappa*exp(v); y = 0.8*a*b + 0.2/c(-1);
end;
steady_state_model; a = 1; b = 1; c = 1; y = 1; end;"""
# Whatever is drawn for a parameter or a standard deviation lies within a fifth of this.
TYPICAL = {"rho": 0.5, "phi": 0.4, "kappa": 0.3, "stderr": 0.025}


class File(NamedTuple):
    """`defines` are what follows each -D on the command line."""

    text: str
    defines: list[str]
    text_for_5: str
    defines_for_5: list[str]


class Line(NamedTuple):
    """Text that Dynare 5.3 needs in another form."""

    text: str
    text_for_5: str


def data(is_linear):
    noise = np.random.default_rng(0).normal(1 - is_linear, 0.05, (2, 24)).round(3)
    noise[1, 9] = np.nan
    return dict(zip(OBSERVED, noise, strict=True))


def draw(seed):
    writer = Writer(seed)
    share = writer.pick(".5", "1/2", "0.25", "2^-1", "5e-1", "1-0.3")
    defines = [f"share={share}", "twice=2*share", *writer.maybe(0.5, "flag")]
    parts = [
        *writer.maybe(0.3, "// --+ options: -Dfirst=3/4 +--"),
        DECLARATIONS,
        *writer.macros(),
        *writer.calibration(),
        LINEAR if writer.is_linear else NONLINEAR,
        *writer.shocks(is_first=True),
        *writer.later_shocks(),
        writer.stoch_simul(),
        Line("", "%AFTER stoch_simul"),
        *writer.later_shocks(),
        *writer.estimated_params(),
        *writer.estimation(),
    ]
    lines = [Line(x, x) if isinstance(x, str) else x for x in parts]
    text, text_for_5 = ("\n".join(filter(None, x)) + "\n" for x in zip(*lines, strict=True))
    return File(text, defines, text_for_5, [x if "=" in x else f"{x}=true" for x in defines])


class Writer:
    """One method for each rule of the grammar. It keeps what a valid file depends on."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.is_linear = self.chance(0.5)
        self.sized = set()
        self.has_room_for_errors = True
        self.has_weibull = False

    def chance(self, probability):
        return self.random.random() < probability

    def pick(self, *choices):
        return self.random.choice(choices)

    def maybe(self, probability, *items):
        return [x for x in items if self.chance(probability)]

    def near(self, centre, low=0.85, high=1.15):
        return float(f"{centre * self.random.uniform(low, high):.3g}")

    def expression(self, forms, leaves, depth=3):
        """One of `forms`, with a smaller expression for each $."""
        if not depth:
            return self.pick(*leaves)
        first, *rest = self.pick(*forms).split("$")
        inner = (self.expression(forms, leaves, self.random.randrange(depth)) for _ in rest)
        return first + "".join(x + after for x, after in zip(inner, rest, strict=True))

    def macros(self):
        leaves = ["1", "2.5", "-3", ".1", "share", "twice", "first", "n", "k", "list[2]"]
        functions = [*MACRO_FORMS, "f($)", "g($)", "sum([f(k) for k in 1:3])"]
        yield "@#ifndef first\n@#define first = 2\n@#endif"
        yield f"@#define n = {self.pick(1, 2, 3)}\n@#define k = 7\n@#define list = 2:-0.5:0"
        yield f"@#define f(x) = x + {self.expression(MACRO_FORMS, [*leaves, 'x'], 1)} + k"
        yield f"@#define g(k) = k*f({self.pick('1', 'n')})"
        yield f"@#define total = {self.expression(functions, leaves)}"
        yield f"@#for {self.pick(*LOOPS)}"
        yield f"@#if {self.pick(*CONDITIONS)}"
        yield f"@#define total = total + {self.expression(functions, [*leaves, 'i'], 2)}"
        yield f"@#elseif {self.pick(*CONDITIONS)}\n@#define total = total/2"
        yield "@#else\n@#define total = total - i\n@#endif\n@#endfor"

    def calibration(self):
        """The sine keeps each parameter in its range, and shows any change in its argument."""
        numbers = ["1", "2", "0.3", "0.1", "2.5", "-1.5", "7", "1e-1"]
        yield "rho = 0.5 + 0.05*sin(@{total} + @{k});"
        yield "row = [0.3 -2, 4 - 1]; grid = [1 2; 3 5];"
        entries = ["row(end)", "row(2)", "grid(2, 1)", "grid(3)", "pi"]
        yield f"plain = {self.expression(MATLAB_FORMS, numbers + entries)};"
        yield self.pick(
            "phi = 0.4 + 0.04*sin(plain);", "set_param_value('phi', 0.4 + sin(plain)/25)"
        )
        yield f"kappa = 0.3 + 0.03*sin({self.expression(DYNARE_FORMS, [*numbers, 'rho', 'phi'])});"

    def later_shocks(self):
        for _ in range(self.pick(0, 0, 1, 1, 2)):
            yield from self.shocks(is_first=False)

    def shocks(self, is_first):
        overwrites = self.chance(0.25)
        if is_first or overwrites:
            self.sized, names = set(), ["e", "u", *self.maybe(0.85, "v")]
        else:
            names = self.maybe(0.4, *SHOCKS)
        errors = self.maybe(0.5, *OBSERVED) if overwrites or self.has_room_for_errors else []
        # Dynare 5.3 shrinks the matrix of measurement errors to a scalar, and never restores it.
        self.has_room_for_errors = bool(errors) if overwrites else self.has_room_for_errors
        self.sized.update(names, errors)
        lines = [self.size(name) for name in names + errors]
        for first, second in self.maybe(0.4, *self.pairs()):
            correlation = self.near(0.2, -1, 1)
            forms = (
                f"corr {first}, {second} = {correlation};",
                f"var {first}, {second} = {correlation}*0.02^2;",
            )
            lines.append(self.pick(forms[0], *forms))
        self.random.shuffle(lines)
        if lines:
            yield f"shocks{'(overwrite)' * overwrites}; {' '.join(lines)} end;"
        if self.chance(0.1):
            yield f"set_shock_stderr_value('u', {self.near(TYPICAL['stderr'])})"

    def size(self, name):
        std = self.near(TYPICAL["stderr"])
        forms = [f"; stderr {std}", f"; stderr -{std}", f" = {std}^2", f"; stderr {std}*2*scale"]
        return f"var {name}{self.pick(forms[0], *forms)};"

    def pairs(self):
        pairs = [*itertools.combinations(SHOCKS, 2), OBSERVED]
        return [pair[:: self.pick(1, -1)] for pair in pairs if self.sized.issuperset(pair)]

    def stoch_simul(self):
        is_loglinear = not self.is_linear and self.chance(0.25)
        if self.is_linear or is_loglinear or self.chance(0.6):
            options = ["order=1", f"irf={self.pick(2, 3)}", *["loglinear"] * is_loglinear]
            options += self.maybe(0.3, self.pick("hp_filter=100", "hp_filter=6.25"))
            options += self.maybe(0.25, "relative_irf")
        else:  # Dynare's responses are then averages of simulations.
            options = [*self.maybe(0.5, "order=2"), "irf=0", *self.maybe(0.4, "pruning")]
        options += self.maybe(0.2, "ar=2", "nocorr", "nofunctions", "dr=cycle_reduction", "drop=5")
        return f"stoch_simul({', '.join(options)}, nograph, noprint);"

    def estimated_params(self):
        uses_calibration, is_bayesian = self.chance(0.25), self.chance(0.8)
        # Dynare would start a size that has no calibration at zero, and stop.
        sizes = [x for x in SHOCKS + OBSERVED if x in self.sized or not uses_calibration]
        targets = [self.pick("rho", "phi"), *self.maybe(0.5, "kappa")]
        if self.chance(0.8):
            targets += [f"stderr {name}" for name in self.maybe(0.35, *sizes)]
            targets += [f"corr {a}, {b}" for a, b in self.maybe(0.2, *self.pairs())]
        self.random.shuffle(targets)
        lines, starts, bounds = [], [], []
        for target in targets:
            centre = TYPICAL.get(target.split()[0], 0.1)
            lines.append(self.estimate(target, centre, is_bayesian))
            starts += self.maybe(0.2, f"{target}, {self.near(centre)};")
            if lines[-1].text == lines[-1].text_for_5:
                bounds += self.maybe(0.2, "{}, {}, {};".format(target, *self.bounds(target)))
        for name in self.maybe(0.2, *(x for x in ("rho", "stderr e") if x not in targets)):
            starts.append(f"{name}, 0.9;")
            bounds += self.maybe(0.5, f"{name}, 0.8, 1;")
        yield "estimated_params;"
        for line in lines:
            if line is not lines[0] and self.chance(0.1):
                yield Line("end; estimated_params;", "")  # In Dynare 6 the blocks add up.
            yield line
        yield "end;"
        if starts or uses_calibration:
            option = "(use_calibration)" * uses_calibration
            yield f"estimated_params_init{option}; {' '.join(starts)} end;"
        if bounds:
            yield f"estimated_params_bounds; {' '.join(bounds)} end;"

    def bounds(self, target):
        if target.startswith("corr"):
            return self.near(-0.7), self.near(0.7)
        centre = TYPICAL[target.split()[0]]
        return self.near(centre, 0.1, 0.45), self.near(centre, 1.6, 1.9)

    def estimate(self, target, centre, is_bayesian):
        start, (lower, upper) = self.near(centre), self.bounds(target)
        before = self.pick([start], [start, lower, upper], *[[], [start, "", ""]] * is_bayesian)
        if not is_bayesian:
            return Line(*[fields(target, *before)] * 2)
        mean, std = self.near(centre, 0.95, 1.05), self.near(centre, 0.2, 0.3)
        third, fourth = (self.pick(end, "") for end in self.bounds(target))
        shape = self.pick(*SHAPES)
        if target.startswith("corr"):
            shape, std, third = self.pick("beta", "normal", "uniform"), 0.25, self.near(-0.8)
        after = [mean, std, third, fourth, *self.maybe(0.2, 0.4)]
        if shape == "uniform" and third and fourth:
            after[:2] = "", ""
        elif shape.startswith("inv_gamma") and self.chance(0.2) and shape != "inv_gamma2":
            after[1] = "inf"
        before_for_5, after_for_5 = before, after
        if shape == "weibull":
            self.has_weibull = True
            after[2] = ""  # Dynare 5.3 has no shifted density to compare with.
        elif shape.startswith("inv_gamma") and third:
            before = before_for_5 = before or [start]
            after_for_5 = [f"{mean} - {third}", *after[1:]]
        elif shape == "normal" and (third or fourth):
            before, after_for_5 = before or [start], after[:2]
            stated = [*before[1:], "", ""]
            lower = max(third or -np.inf, stated[0] or -np.inf)
            before_for_5 = [start, lower, min(fourth or np.inf, stated[1] or np.inf)]
        return Line(
            fields(target, *before, f"{shape}_pdf", *after),
            fields(target, *before_for_5, f"{shape}_pdf", *after_for_5),
        )

    def estimation(self):
        options = self.maybe(0.25, "first_obs=3", "nobs=18", "presample=2")
        # Dynare 5.3 swaps a Weibull's shape and scale when it computes the quantiles.
        options += self.maybe(0 if self.has_weibull else 0.3, "prior_trunc=1e-4")
        options += self.maybe(0.15, "lik_init=2", "kalman_algo=2", "order=1", "mh_jscale=0.3")
        options += self.maybe(0.3, "prefilter=1" if self.is_linear else "loglinear")
        if self.chance(0.2):
            yield f"observation_trends; y ({self.pick('rho/500', '0.001')}); end;"
        options += ["mode_compute=0", "mh_replic=0", "plot_priors=0", "nograph"]
        yield f"estimation(datafile=observed_{int(self.is_linear)}, {', '.join(options)});"


def fields(*values):
    return ", ".join(map(str, values)).rstrip(", ") + ";"


def _forms(text):
    return [form.strip() for line in text.splitlines() for form in line.split(" ; ")]


SHAPES = ["beta", "gamma", "normal", "uniform", "inv_gamma", "inv_gamma1", "inv_gamma2", "weibull"]
# Every form is real and finite at all that the others can give.
_SHARED = """$ + $ ; $ - $ ; $*$ ; ($)/(1 + ($)^2) ; -($) ; -2^2*$ ; 2^-1*$ ; max($, $) ; min($, $)
    sign($) ; exp(sin($)) ; log(1 + ($)^2) ; sqrt(($)^2) ; atan($) ; erf($) ; normcdf($, 1, 2)"""
MACRO_FORMS = _forms(
    _SHARED
    + """
    mod($, 3) ; mod($, -0.7) ; round($) ; floor($) ; ceil($) ; trunc($) ; cbrt($) ; (real) ($ < $)
    length(1:0.5:n) ; sum([j*$ for j in 1:3 when j != n]) ; length([1, 2, 3] - [n] | [2])
    normpdf($) ; sum(list[2:3])
    length((1:n)*list) ; (real) (n in [1, 3] && !($ > 1))"""
)
MATLAB_FORMS = _forms(
    _SHARED
    + """
    mod($, 0.1) ; mod($, -2) ; mod($, 0) ; rem($, 0.1) ; rem($, 2) ; round($) ; fix($) ; floor($)
    2^-1^2*$ ; ($ < $) ; (1 | $ && 0) ; (~($) + 1) ; sum(row.^2*($)) ; mean(grid(:, 2)')*$
    std(row*($)) ; max(abs(row - ($))) ; length(0:0.1:0.3 + 0*($)) ; (row*row'*$)
    sum(diff(row))"""
)
DYNARE_FORMS = _forms(
    _SHARED
    + """
    abs($) ; ($ < $) ; ($ >= $ == 1) ; cbrt($) ; log10(1 + abs($)) ; normpdf($, 1, 2) ; 8/4/2*$
    2^-(1 + 1)*$ ; cos($) ; ln(2)*$ ; 1 - -($)"""
)
LOOPS = _forms(
    """i in 1:n ; i in list when i > 0.5 ; (i, j) in (1:2)*(1:n) when i != j ; i in 0:0.1:0.3
    i in [x^2 for x in 1:n] ; i in [3, 1] | [1, 2] ; i in [3, 1, 2] & [2, 3] ; i in 3:-1:n"""
)
CONDITIONS = _forms(
    """share == 0.5 ; twice != 1 ; i > 1 && n < 3 ; defined(flag) ; i in [1, 2] || !(n - 1) ; i - 1
    (string) n + "a" == "2a" ; isreal(share) ; "b" < "ab" ; !isempty(2:n)"""
)
