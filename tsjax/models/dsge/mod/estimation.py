"""The `estimated_params` block, with its `_init`, `_bounds` and `_remove` companions."""

import dataclasses
import math

from lark import Token, Tree

from tsjax.errors import ModelError, suggest
from tsjax.models import priors
from tsjax.models.constraints import Interval, Positive
from tsjax.models.dsge.mod.options import allow_only
from tsjax.models.dsge.mod.scope import Kind, Scope
from tsjax.models.dsge.mod.shocks import Shocks
from tsjax.models.dsge.specification import Pair, stderr_name

# Each shape's class, and the arguments that Dynare's third and fourth parameters stand for.
_SHAPES: dict[str, tuple[type, tuple[str, ...]]] = {
    "beta_pdf": (priors.Beta, ("lower", "upper")),
    "gamma_pdf": (priors.Gamma, ("lower",)),
    "inv_gamma_pdf": (priors.InverseGamma1, ("lower",)),
    "inv_gamma1_pdf": (priors.InverseGamma1, ("lower",)),
    "inv_gamma2_pdf": (priors.InverseGamma2, ("lower",)),
    "normal_pdf": (priors.Normal, ()),
    "uniform_pdf": (priors.Uniform, ("lower", "upper")),
    "weibull_pdf": (priors.Weibull, ("lower",)),
}
_NATURAL = {"stderr_target": Positive(), "corr_target": Interval(-1, 1)}
_LAYOUT = "name [, start [, lower, upper]] [, prior_pdf, mean, std [, third [, fourth [, scale]]]]"


@dataclasses.dataclass
class Estimate:
    """What the file says about one estimated parameter."""

    token: Token
    prior: priors.Prior | None
    bounds: Interval
    start: float | None
    pair: Pair | None = None


class Estimates:
    """The estimated parameters, by their names in `model.params`."""

    def __init__(self, scope: Scope, shocks: Shocks) -> None:
        self.by_name: dict[str, Estimate] = {}
        self._scope, self._shocks, self._error = scope, shocks, scope.source.error
        self._use_calibration = False

    def read(self, block: Tree) -> None:
        keyword, options, *lines = block.children
        kind = str(keyword).lower().removeprefix("estimated_params")
        allowed = {"": ["overwrite"], "_init": ["use_calibration"]}.get(kind, [])
        has_option = bool(allow_only(self._scope.source, options, allowed))
        if kind == "" and has_option:
            self.by_name.clear()
        elif kind == "" and self.by_name:
            self._scope.source.warn(
                block,
                "this adds to the earlier estimated_params, as in Dynare 6. Dynare 5 would drop "
                "those; for that, write estimated_params(overwrite).",
            )
        self._use_calibration |= kind == "_init" and has_option
        handlers = {"": self._declare, "_init": self._set_start, "_bounds": self._set_bounds}
        for line in lines:
            handlers.get(kind, self._remove)(line)

    def _remove(self, line: Tree) -> None:
        self._update(line, "name")
        del self.by_name[self._split(line)[0]]

    def _declare(self, line: Tree) -> None:
        name, token, fields, pair = self._split(line)
        if name in self.by_name:
            raise self._error(token, f"'{name}' is estimated twice. Delete one of the lines.")
        shape_at = next((i for i, field in enumerate(fields) if self._shape(field)), len(fields))
        before, after = self._numbers(fields[:shape_at]), self._numbers(fields[shape_at + 1 :])
        if len(before) not in (0, 1, 3) or (shape_at < len(fields) and not 2 <= len(after) <= 5):
            raise self._error(token, f"expected {_LAYOUT}.")
        start, lower, upper = [*before, None, None, None][:3]
        estimate = Estimate(token, None, self._bounds(line, lower, upper), start, pair)
        if shape_at < len(fields):
            estimate.prior = self._prior(fields[shape_at], after)
        self.by_name[name] = estimate

    def _set_start(self, line: Tree) -> None:
        estimate, (start,) = self._update(line, "name, start")
        estimate.start = start

    def _set_bounds(self, line: Tree) -> None:
        estimate, (lower, upper) = self._update(line, "name, lower, upper")
        estimate.bounds = self._bounds(line, lower, upper)

    def truncate(self, tail: float) -> None:
        """Bound each parameter where its prior has this much mass beyond."""
        if not (isinstance(tail, int | float) and 0 <= tail < 0.5):
            raise ModelError("prior_trunc must be at least 0 and below 0.5.")
        # Dynare's default cut changes nothing that can be measured.
        for estimate in self.by_name.values() if tail > 1e-10 else ():
            if estimate.prior is not None:
                estimate.bounds &= Interval(*map(float, estimate.prior.quantile([tail, 1 - tail])))

    def start(self, calibration: dict[str, float]) -> dict[str, float]:
        """As in Dynare: the stated start, else the calibration if asked, else the prior mean."""
        start = {}
        for name, estimate in self.by_name.items():
            prior, calibrated = estimate.prior, calibration.get(name)
            if (
                self._scope.kind(estimate.token) != Kind.PARAMETER
                and not estimate.pair
                and calibrated == 0
            ):
                calibrated = None  # A shock that was switched off.
            candidates = [estimate.start, prior.mean if prior else None, calibrated]
            if self._use_calibration:
                candidates.insert(1, calibrated)
            value = next((value for value in candidates if value is not None), None)
            if value is None:
                raise self._error(estimate.token, f"'{name}' needs a starting value or a prior.")
            start[name] = value
        return start

    def _split(self, line: Tree) -> tuple[str, Token, list, Pair | None]:
        target, *parts = line.children
        fields = [part.children[0] if part.children else None for part in parts]
        token = target.children[0]
        assert isinstance(token, Token)
        if target.data == "corr_target":
            pair = self._shocks.pair("corr", *target.children)
            reverse = Pair("corr", pair.second, pair.first)
            pair = reverse if reverse.name in self.by_name else pair
            return pair.name, token, fields, pair
        if target.data == "stderr_target":
            self._scope.require(token, Kind.SHOCK, Kind.VARIABLE)
            return stderr_name(token), token, fields, None
        if token.lower() == "dsge_prior_weight":
            raise self._error(token, f"'{token}' is for a DSGE-VAR, which is not supported.")
        self._scope.require(token, Kind.PARAMETER)
        return self._scope.public(token), token, fields, None

    def _update(self, line: Tree, layout: str) -> tuple[Estimate, list[float | None]]:
        name, token, fields, _ = self._split(line)
        if name not in self.by_name:
            raise self._error(token, f"'{name}' is not in estimated_params. Add it there first.")
        if len(fields) != layout.count(","):
            raise self._error(token, f"expected {layout}.")
        return self.by_name[name], self._numbers(fields)

    def _numbers(self, fields: list[Tree | None]) -> list[float | None]:
        """An empty field, or NaN, leaves the default."""
        values = [math.nan if f is None else self._scope.number(f, finite=False) for f in fields]
        return [None if math.isnan(value) else value for value in values]

    def _shape(self, field: Tree | None) -> str | None:
        """The prior shape that a field names, if it names one."""
        if field is None or field.data != "name" or field.children[0] in self._scope.declarations:
            return None
        word = str(field.children[0]).lower()
        if word not in _SHAPES and (word.endswith("pdf") or f"{word}_pdf" in _SHAPES):
            advice = f"{suggest(word, _SHAPES)} Choose from: {', '.join(_SHAPES)}."
            raise self._error(field, f"unknown or unsupported prior '{word}'.{advice}")
        return word if word in _SHAPES else None

    def _prior(self, field: Tree, numbers: list[float | None]) -> priors.Prior:
        shape = str(self._shape(field))
        family, support = _SHAPES[shape]
        mean, std, *extra = numbers
        ends = {key: x for key, x in zip(support, extra, strict=False) if x is not None}
        if family is not priors.Uniform and (mean is None or std is None):
            raise self._error(field, f"{shape} needs a mean and a standard deviation.")
        if shape.startswith("inv_gamma") and mean is not None and (shift := ends.get("lower")):
            message = (
                f"as in Dynare, the mean {mean:g} of this shifted {shape} is taken before the "
                f"shift, so the parameter's prior mean is {mean + shift:g}."
            )
            self._scope.source.warn(field, message)
            mean += shift
        if family is priors.Weibull and ends.get("lower"):
            message = "Dynare 5.3 leaves the shift out of a Weibull's density; tsjax doesn't."
            self._scope.source.warn(field, f"{message} For Dynare's numbers, drop the shift.")
        try:
            return family(mean, std, **ends)
        except ModelError as error:
            raise self._error(field, str(error)) from None
        except (ArithmeticError, ValueError):
            raise self._error(field, "this prior is too extreme to compute. Rescale it.") from None

    def _bounds(self, line: Tree, lower: float | None, upper: float | None) -> Interval:
        try:
            bounds = Interval(
                -math.inf if lower is None else lower, math.inf if upper is None else upper
            )
            return bounds & _NATURAL.get(str(line.children[0].data), Interval())
        except ModelError as error:
            raise self._error(line, str(error)) from None
