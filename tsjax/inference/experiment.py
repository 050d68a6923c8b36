"""Running estimators on simulated samples, a block of replications at a time."""

import functools
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxpr_as_fun
from jax.tree_util import Partial
from jaxtyping import Array, PRNGKeyArray

from tsjax.errors import DataError, TsjaxError
from tsjax.inference.batch import Block, MaximumLikelihood
from tsjax.inference.progress import Progress
from tsjax.inference.spread import (
    batched,
    chunk_size,
    footprint,
    in_blocks,
    in_chunks,
    own_count,
)
from tsjax.inference.starting import estimated_entries
from tsjax.models import Estimate
from tsjax.programs import Static, behaviour
from tsjax.statespace.functions import tracing
from tsjax.status import Status, all_finite, first_failure, require

Estimator = Callable[[Any], Any] | MaximumLikelihood

_ADVICE = (
    "Draw with jax.random. To fit a model, pass the model itself; for another library, wrap it in "
    "jax.pure_callback with vmap_method='sequential'."
)


class Simulator(NamedTuple):
    """Replication i depends on the seed and on i alone, never on how the work is divided."""

    function: Partial
    seed: int

    @classmethod
    def of(cls, function: Callable, seed: int) -> "Simulator":
        """A plain function is traced now, so that it draws the same later, whatever it reads."""
        key = jax.random.key(0)
        pytree = as_pytree("The simulator", function, key)
        if isinstance(function, Partial):
            return cls(pytree, seed)
        with tracing("The simulator", _ADVICE):
            traced, shapes = jax.make_jaxpr(pytree, return_shape=True)(key)
        structure = jax.tree.structure(shapes)
        return cls(
            Partial(lambda key: jax.tree.unflatten(structure, jaxpr_as_fun(traced)(key))), seed
        )

    def survey(self, count: int, wanted_chunk: int | None) -> tuple[Any, int]:
        """The shapes of one sample, and how many to draw at once."""
        shapes, held = _survey("The simulator", self.function, jax.random.key(0))
        return shapes, chunk_size(count, held, wanted_chunk)

    def draw(self, replications: np.ndarray, size: int) -> Any:
        run = functools.partial(_simulate, self.function, jax.random.key(self.seed))
        return in_chunks(run, size, replications.astype(np.uint32))


def as_pytree(who: str, function: Callable, example: Any) -> Partial:
    """A `Partial` keeps its compiled code for other arrays and floats, while it does the same.

    Any other function is compiled afresh.
    """
    if not isinstance(function, Partial):
        return Partial(lambda argument: function(argument))
    leaves, structure = jax.tree.flatten(function)
    numbers, others = eqx.partition(leaves, lambda x: eqx.is_array(x) or isinstance(x, float))
    fixed = structure, tuple(others)
    with tracing(who, _ADVICE):
        digest = behaviour(functools.partial(_call, Static((*fixed, None))), numbers, example)
    return Partial(_call, Static((*fixed, digest)), numbers)


def _call(static: Static, numbers: list, argument: Any) -> Any:
    structure, others, _ = static.value
    return jax.tree.unflatten(structure, eqx.combine(numbers, list(others)))(argument)


class Experiment:
    """Checks every function before any work is done.

    Attributes:
        shapes: For each estimator, the shape of each parameter that it gives.
    """

    def __init__(
        self,
        simulator: Simulator,
        estimators: Mapping[str, Estimator],
        count: int,
        wanted_chunk: int | None,
    ) -> None:
        self._simulator, self._count, self._wanted_chunk = simulator, count, wanted_chunk
        self._sample, self._size = simulator.survey(own_count(count), wanted_chunk)
        self._steps: dict[str, Callable[[Any], Estimate]] = {}
        self._fitted = {n: x for n, x in estimators.items() if isinstance(x, MaximumLikelihood)}
        self.shapes: dict[str, dict[str, tuple[int, ...]]] = {}
        for name, estimator in estimators.items():
            self._steps[name], self.shapes[name] = self._prepare(name, estimator)

    def run(self, progress: Progress) -> dict[str, Estimate]:
        """Each estimator's results, with a leading axis over the replications."""
        done, total = 0, own_count(self._count) * len(self._steps)

        def run_block(replications: np.ndarray) -> list[Estimate]:
            nonlocal done
            progress("estimating", done, total)
            data, results = self._simulator.draw(replications, self._size), []
            for step in self._steps.values():
                results.append(step(data))
                done += len(replications)
                progress("estimating", done, total)
            return results

        bytes_each = sum(8 * x.size for x in jax.tree.leaves(self._sample))
        results = in_blocks(run_block, self._count, bytes_each, self._wanted_chunk)
        found = dict(zip(self._steps, results, strict=True))
        for name, options in self._fitted.items():
            if (found[name].status == Status.NOT_ESTIMABLE).all():
                block = _block(options, self._simulator.draw(np.arange(1), self._size))
                ((problem, *_),) = block.problems(block.fit(None))
                raise DataError(f"Model '{name}' can fit no sample. Sample 0: {problem}")
        return found

    def _prepare(self, name: str, estimator: Estimator) -> tuple[Callable[[Any], Estimate], dict]:
        if isinstance(estimator, MaximumLikelihood):
            _require_samples(name, estimator, self._sample)
            table = estimator.model._parameters
            moved = map(table.owner, estimated_entries(estimator.model, estimator.fixed))
            shapes = {name: table.labels[name].shape for name in moved}
            return functools.partial(_maximize, estimator, self._wanted_chunk), shapes
        function = as_pytree(f"Estimator '{name}'", estimator, self._sample)
        result, held = _survey(
            f"Estimator '{name}'", functools.partial(_apply, function), self._sample
        )
        size = chunk_size(own_count(self._count), held, self._wanted_chunk)
        step = functools.partial(in_chunks, functools.partial(_estimate, function), size)
        return step, {name: x.shape for name, x in result.params.items()}


def _survey(who: str, function: Callable, argument: Any) -> tuple[Any, int]:
    with tracing(who, _ADVICE):
        shapes, held = footprint(function, argument)
    if not jax.tree.leaves(shapes):
        raise TsjaxError(f"{who} returns no arrays. Return its result.")
    return shapes, held


def _require_samples(name: str, options: MaximumLikelihood, shapes: Any) -> None:
    model = options.model
    parts = shapes if isinstance(shapes, tuple | list) else (shapes,)
    widths = [len(model.observables), len(model.regressors)][: 1 + bool(model.regressors)]
    sizes = [(*part.shape, 1) for part in parts if getattr(part, "ndim", 0) in (1, 2)]
    fits = len(parts) == len(sizes) == len(widths) and all(
        size[0] == sizes[0][0] and width in (0, size[1])
        for size, width in zip(sizes, widths, strict=True)
    )
    if not fits:
        wanted = "a pair: that and [time, regressor]" if model.regressors else "just that"
        raise DataError(
            f"Model '{name}' takes [time, series], with its own number of series, so the simulator "
            f"must return {wanted}. It returns shapes {jax.tree.map(lambda x: x.shape, shapes)}."
        )


def _block(options: MaximumLikelihood, data: Any) -> Block:
    y, *x = (part.reshape(*part.shape[:2], -1).astype(float) for part in jax.tree.leaves(data))
    return Block.of(options, y, x[0] if x else None)


def _maximize(options: MaximumLikelihood, wanted_chunk: int | None, data: Any) -> Estimate:
    block = _block(options, data)
    found = block.fit(wanted_chunk)
    positions = block.targets.layout.positions
    params = {name: found.params[name] for name in positions}
    if options.standard_errors is None:
        return Estimate(params, found.status)
    cov = block.cov(found, options.standard_errors, options.hac_lags)
    errors = np.sqrt(np.einsum("rii->ri", cov))
    spread = {name: np.where(x >= 0, errors[:, x], np.nan) for name, x in positions.items()}
    return Estimate(params, found.status, spread)


def _apply(function: Callable, data: Any) -> Estimate:
    """Any of the results that an estimator may give, as an `Estimate` of arrays."""
    result = function(data)
    params, status, errors = result if isinstance(result, Estimate) else Estimate(result)
    if params is None or isinstance(params, tuple):
        raise TsjaxError(
            "An estimator must return a number, an array, a dict of them or a ts.Estimate, not "
            f"{type(params).__name__}."
        )
    params, errors = _named(params), None if errors is None else _named(errors)
    for name, error in (errors or {}).items():
        if name not in params or error.shape != params[name].shape:
            raise TsjaxError(
                f"The standard errors of '{name}' need an estimate of that name and shape."
            )
    if (status := jnp.asarray(status)).shape or not jnp.issubdtype(status.dtype, jnp.integer):
        raise TsjaxError(
            "An Estimate's status must be one whole number, which is zero on success: for example "
            "jnp.where(converged, ts.Status.OK, ts.Status.NOT_CONVERGED)."
        )
    finite = require(all_finite(params), Status.NOT_FINITE)
    return Estimate(params, first_failure(status.astype(jnp.int32), finite), errors)


def _named(values: Any) -> dict[str, Array]:
    named = values if isinstance(values, Mapping) else {"value": values}
    # JAX would sort a plain dict.
    return OrderedDict((str(name), jnp.asarray(value, float)) for name, value in named.items())


def _draw(function: Callable, key: PRNGKeyArray, replication: Array) -> Any:
    return function(jax.random.fold_in(key, replication))


_simulate, _estimate = batched(_draw, shared=2), batched(_apply, shared=1)
