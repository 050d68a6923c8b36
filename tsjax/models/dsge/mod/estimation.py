"""The `estimated_params` block, with its `_init` and `_bounds` companions."""

import dataclasses
import math

from lark import Token, Tree

from tsjax.errors import ModelError, suggest
from tsjax.models import priors
from tsjax.models.constraints import Interval, Positive
from tsjax.models.dsge.mod.scope import Kind, Scope
from tsjax.models.dsge.specification import stderr_name

# Each shape's class, and the arguments that Dynare's third and fourth parameters stand for.
_SHAPES: dict[str, tuple[type, tuple[str, ...]]] = {
    "beta_pdf": (priors.Beta, ("lower", "upper")),
    "gamma_pdf": (priors.Gamma, ("lower",)),
    "inv_gamma_pdf": (priors.InverseGamma1, ("lower",)),
    "inv_gamma1_pdf": (priors.InverseGamma1, ("lower",)),
    "inv_gamma2_pdf": (priors.InverseGamma2, ("lower",)),
    "normal_pdf": (priors.Normal, ()),
    "uniform_pdf": (priors.Uniform, ("lower", "upper")),
}
_LAYOUT = "name [, start [, lower, upper]] [, prior_pdf, mean, std [, third [, fourth [, scale]]]]"


@dataclasses.dataclass
class Estimate:
    """What the file says about one estimated parameter."""

    token: Token
    prior: priors.Prior | None
    bounds: Interval
    start: float | None


class Estimates:
    """The estimated parameters, by their names in `model.params`."""

    def __init__(self, scope: Scope) -> None:
        self.by_name: dict[str, Estimate] = {}
        self._scope, self._error = scope, scope.source.error
        self._use_calibration = False

    def declare(self, block: Tree) -> None:
        if self.by_name:
            raise self._error(
                block, "Dynare would drop the earlier estimated_params block. Merge the two."
            )
        for line in block.children:
            self._declare(line)

    def _declare(self, line: Tree) -> None:
        name, token, fields = self._split(line)
        if name in self.by_name:
            raise self._error(token, f"'{name}' is estimated twice. Delete one of the lines.")
        shape_at = next((i for i, field in enumerate(fields) if self._shape(field)), len(fields))
        before, after = self._numbers(fields[:shape_at]), self._numbers(fields[shape_at + 1 :])
        if len(before) not in (0, 1, 3) or (shape_at < len(fields) and not 2 <= len(after) <= 5):
            raise self._error(token, f"expected {_LAYOUT}.")
        start, lower, upper = [*before, None, None, None][:3]
        estimate = Estimate(token, None, self._bounds(line, lower, upper), start)
        if shape_at < len(fields):
            estimate.prior = self._prior(fields[shape_at], after)
        self.by_name[name] = estimate

    def set_start(self, line: Tree) -> None:
        estimate, (start,) = self._update(line, "name, start")
        estimate.start = start

    def set_bounds(self, line: Tree) -> None:
        estimate, (lower, upper) = self._update(line, "name, lower, upper")
        estimate.bounds = self._bounds(line, lower, upper)

    def use_calibration(self) -> None:
        self._use_calibration = True

    def start(self, calibration: dict[str, float]) -> dict[str, float]:
        """As in Dynare: the stated start, else the calibration if asked, else the prior mean."""
        start = {}
        for name, estimate in self.by_name.items():
            prior, calibrated = estimate.prior, calibration.get(name)
            if name not in self._scope.declarations and calibrated == 0:
                calibrated = None  # A shock that was switched off.
            candidates = [estimate.start, prior.mean if prior else None, calibrated]
            if self._use_calibration:
                candidates.insert(1, calibrated)
            value = next((value for value in candidates if value is not None), None)
            if value is None:
                raise self._error(estimate.token, f"'{name}' needs a starting value or a prior.")
            start[name] = value
        return start

    def _split(self, line: Tree) -> tuple[str, Token, list]:
        target, *parts = line.children
        fields = [part.children[0] if part.children else None for part in parts]
        token = target.children[0]
        assert isinstance(token, Token)
        if target.data == "corr_target":
            raise self._error(target, "correlated shocks are not supported. Delete this line.")
        if target.data == "stderr_target":
            self._scope.require(token, Kind.SHOCK, Kind.VARIABLE)
            return stderr_name(token), token, fields
        self._scope.require(token, Kind.PARAMETER)
        return str(token), token, fields

    def _update(self, line: Tree, layout: str) -> tuple[Estimate, list[float | None]]:
        name, token, fields = self._split(line)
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
            return bounds & Positive() if line.children[0].data == "stderr_target" else bounds
        except ModelError as error:
            raise self._error(line, str(error)) from None
