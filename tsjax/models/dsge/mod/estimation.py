"""The `estimated_params` block, with its `_init`, `_bounds` and `_remove` companions."""

import dataclasses
import math

from lark import Token, Tree

from tsjax.errors import ModelError
from tsjax.models import priors
from tsjax.models.constraints import Interval, Positive
from tsjax.models.dsge.mod.options import allow_only
from tsjax.models.dsge.mod.prior_shapes import read_prior, shape_named
from tsjax.models.dsge.mod.scope import Kind, Scope, Value
from tsjax.models.dsge.mod.shocks import Shocks
from tsjax.models.dsge.specification import Pair, stderr_name

_NATURAL = {"stderr_target": Positive(), "corr_target": Interval(-1, 1)}
_LAYOUT = "name [, start [, lower, upper]] [, prior_pdf, mean, std [, third [, fourth [, scale]]]]"


@dataclasses.dataclass
class Estimate:
    """What the file says about one estimated parameter.

    Attributes:
        stated_bounds: Those that `estimated_params_bounds` replaces.
        prior_bounds: Where the prior is cut off, by its own parameters or by `prior_trunc`.
    """

    token: Token
    prior: priors.Prior | None
    stated_bounds: Interval
    start: float | None
    pair: Pair | None = None
    prior_bounds: Interval = dataclasses.field(default_factory=Interval)

    @property
    def bounds(self) -> Interval:
        return self.stated_bounds & self.prior_bounds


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
        passed_over: dict[str, Token] = {}
        for line in lines:
            name, token, *_ = self._split(line)
            if kind in ("_init", "_bounds") and name not in self.by_name:
                passed_over[name] = token
            else:
                handlers.get(kind, self._remove)(line)
        if passed_over:
            self._scope.source.warn(
                next(iter(passed_over.values())),
                f"{keyword} is passed over for what is not estimated: {', '.join(passed_over)}. To "
                "estimate that, list it in an earlier estimated_params.",
            )

    def sizes(self) -> dict[str | Pair, Value]:
        """The calibrated sizes of shocks and measurement errors, as estimation takes them."""
        kinds = {self._scope.kind(estimate.token) for estimate in self.by_name.values()}
        return self._shocks.sizes_when_estimating(kinds)

    def _remove(self, line: Tree) -> None:
        self._update(line, "name")
        del self.by_name[self._split(line)[0]]

    def _declare(self, line: Tree) -> None:
        name, token, fields, pair = self._split(line)
        if name in self.by_name:
            raise self._error(token, f"'{name}' is estimated twice. Delete one of the lines.")
        shapes = (i for i, field in enumerate(fields) if shape_named(self._scope, field))
        shape_at = next(shapes, len(fields))
        before, after = self._numbers(fields[:shape_at]), self._numbers(fields[shape_at + 1 :])
        if len(before) not in (0, 1, 3) or (shape_at < len(fields) and not 2 <= len(after) <= 5):
            raise self._error(token, f"expected {_LAYOUT}.")
        start, lower, upper = [*before, None, None, None][:3]
        estimate = Estimate(token, None, self._bounds(line, lower, upper), start, pair)
        if shape_at < len(fields):
            estimate.prior, cut = read_prior(self._scope, fields[shape_at], after)
            self._cut_prior(estimate, cut)
        self.by_name[name] = estimate

    def _set_start(self, line: Tree) -> None:
        estimate, (start,) = self._update(line, "name, start")
        estimate.start = start

    def _set_bounds(self, line: Tree) -> None:
        estimate, (lower, upper) = self._update(line, "name, lower, upper")
        stated = self._bounds(line, lower, upper)
        self._require_overlap(stated, estimate.prior_bounds, line)
        estimate.stated_bounds = stated

    def _cut_prior(self, estimate: Estimate, cut: Interval) -> None:
        self._require_overlap(estimate.bounds, cut, estimate.token)
        estimate.prior_bounds &= cut

    def _require_overlap(self, bounds: Interval, cut: Interval, place: Token | Tree) -> None:
        if not max(bounds.lower, cut.lower) < min(bounds.upper, cut.upper):
            message = f"the bounds {bounds} lie outside {cut}, where the prior is cut off."
            raise self._error(place, f"{message} Widen one of them.")

    def truncate(self, tail: float) -> None:
        """Bound each parameter where its prior has this much mass beyond."""
        if not (isinstance(tail, int | float) and 0 <= tail < 0.5):
            raise ModelError("prior_trunc must be at least 0 and below 0.5.")
        # Dynare's default cut changes nothing that can be measured.
        for estimate in self.by_name.values() if tail > 1e-10 else ():
            if estimate.prior is not None:
                ends = map(float, estimate.prior.quantile([tail, 1 - tail]))
                self._cut_prior(estimate, Interval(*ends))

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
            if estimate.pair and self._use_calibration:
                calibrated = self._calibrated_correlation(estimate, estimate.pair)
            candidates = [estimate.start, prior.mean if prior else None, calibrated]
            if self._use_calibration:
                candidates.insert(1, calibrated)
            value = next((value for value in candidates if value is not None), None)
            if value is None:
                raise self._error(estimate.token, f"'{name}' needs a starting value or a prior.")
            start[name] = value
        return start

    def _calibrated_correlation(self, estimate: Estimate, pair: Pair) -> float | None:
        """Dynare takes the stated one, or else zero. Where that can't be a start, None."""
        value, prior = self._shocks.stated_correlation(pair), estimate.prior
        if not isinstance(value, float):
            return None
        ranges: list[Interval | priors.Prior] = [
            estimate.bounds,
            *([] if prior is None else [prior]),
        ]
        return value if value or all(x.lower < 0 < x.upper for x in ranges) else None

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

    def _bounds(self, line: Tree, lower: float | None, upper: float | None) -> Interval:
        try:
            bounds = Interval(
                -math.inf if lower is None else lower, math.inf if upper is None else upper
            )
            return bounds & _NATURAL.get(str(line.children[0].data), Interval())
        except ModelError as error:
            raise self._error(line, str(error)) from None
