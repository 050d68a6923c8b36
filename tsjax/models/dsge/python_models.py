"""Models written in Python: as a function of residuals, or as Sims's or Klein's matrices."""

import dataclasses
import functools
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.errors import ModelError, suggest
from tsjax.models.dsge.equations import Equations, Formulas, Levels
from tsjax.models.dsge.expressions import Variable
from tsjax.models.dsge.scalars import Scalars
from tsjax.models.dsge.structural_form import MAX_SHIFT
from tsjax.models.dsge.tape import INDEX
from tsjax.models.parameters import Params
from tsjax.programs import Watch
from tsjax.statespace.functions import tracing

Residuals = Callable[["Dated", dict[str, Array]], Any]
MatrixFunction = Callable[[dict[str, Array]], Sequence]


class Dated:
    """x["k"] is today's value of a variable or a shock, and x["k", -1] yesterday's."""

    def __init__(self, names: Collection[str], value: Callable[[Variable], Array]) -> None:
        self._names, self._value = names, value

    def __getitem__(self, key: str | tuple[str, int]) -> Array:
        name, shift = key if isinstance(key, tuple) and len(key) == 2 else (key, 0)
        if not isinstance(shift, numbers.Integral) or abs(int(shift)) > MAX_SHIFT:
            raise ModelError(
                f"The lead or lag of '{name}' must be a whole number of at most {MAX_SHIFT} "
                f"periods, as in x['{name}', -1], not {shift!r}."
            )
        return self._get(name, int(shift))

    def steady_state(self, name: str) -> Array:
        return self._get(name, None)

    def _get(self, name: Any, shift: int | None) -> Array:
        if name not in self._names:
            advice = suggest(str(name), self._names) or " List it in variables or shocks."
            raise ModelError(f"The equations use the unknown name {name!r}.{advice}")
        return self._value(Variable(name, shift))


class FunctionEquations(Equations):
    """A first call shows which dates the function reads. Its slopes come by autodiff."""

    def __init__(
        self, function: Residuals, names: Sequence[str], params: Params, is_linear: bool
    ) -> None:
        self._function, self._place = function, {name: i for i, name in enumerate(names)}
        read: dict[Variable, None] = {}

        def first_call(value: Array, params: dict[str, Array]) -> None:
            result = function(Dated(self._place, lambda x: read.setdefault(x) or value), params)
            count = len(_flat(result))
            tags = [f" ('{name}')" for name in result] if isinstance(result, Mapping) else []
            tags = tags if len(tags) == count else [""] * count
            self.labels = tuple(f"equation {i}{tag}" for i, tag in enumerate(tags, 1))

        _trace("equations", first_call, 1.0, dict(params))
        self.occurrences, self.is_linear = tuple(read), is_linear
        self.owners = np.array([self._place[x.name] for x in read], INDEX)
        self.rows, self.columns = np.indices((len(self.labels), len(read)), INDEX).reshape(2, -1)
        self.watch = Watch(function, np.zeros(len(read)), dict(params), call=self._residuals)

    def residuals(self, values: Float[Array, " occurrence"], params: Scalars) -> Array:
        return self._residuals(values, params.as_dict())

    def _residuals(self, values: Float[Array, " occurrence"], params: dict[str, Array]) -> Array:
        known = dict(zip(self.occurrences, jnp.unstack(values), strict=True))

        def look_up(variable: Variable) -> Array:
            if variable not in known:
                raise ModelError(
                    f"The equations now read '{variable.name}' at a date that they didn't when the "
                    "model was made. Make it again."
                )
            return known[variable]

        return _flat(self._function(Dated(self._place, look_up), params))

    def linearize(self, levels: Levels, params: Scalars) -> tuple:
        return _run(params.numpy, FunctionEquations._linearize, self, levels, params)

    @functools.partial(jax.jit, static_argnums=0)
    def _linearize(self, levels: Levels, params: Scalars) -> tuple[Array, Array]:
        twice = jax.jacfwd(lambda values: (self.residuals(values, params),) * 2, has_aux=True)
        slopes, residuals = twice(levels[self.owners])
        return residuals.astype(levels.dtype), slopes.ravel().astype(levels.dtype)


class FunctionFormulas(Formulas):
    """A function from the parameters to a dict of values for some of the `allowed` names."""

    def __init__(self, function: Callable, params: Params, allowed: Collection[str]) -> None:
        self._function = function

        def first_call(params: dict[str, Array]) -> None:
            result = function(params)
            if not isinstance(result, Mapping) or any(map(jnp.ndim, result.values())):
                raise ModelError("steady_state must return a dict of numbers, by name.")
            self.names = tuple(result)

        _trace("steady_state", first_call, dict(params))
        self.watch = Watch(function, dict(params))
        for name in self.names:
            if name not in allowed:
                raise ModelError(
                    f"steady_state returns {name!r}, which is neither a variable nor a "
                    f"parameter.{suggest(str(name), allowed) or ' Leave it out.'}"
                )

    def __call__(self, params: Scalars) -> Float[Any, " name"]:
        return _run(params.numpy, FunctionFormulas._evaluate, self, params)

    @functools.partial(jax.jit, static_argnums=0)
    def _evaluate(self, params: Scalars) -> Array:
        result = self._function(params.as_dict())
        return jnp.array([result[name] for name in self.names], params.values.dtype)


@dataclasses.dataclass(frozen=True)
class Sims:
    """gamma0 y[t] = gamma1 y[t-1] + constant + psi e[t] + pi eta[t], where E eta[t+1] = 0."""

    matrices: MatrixFunction
    variables: tuple[str, ...]
    shocks: tuple[str, ...]

    def auxiliary(self, params: Params) -> tuple[str, ...]:
        return _errors(_trace("matrices", self._conformed, dict(params))[-1].shape[1])

    def __call__(self, x: Dated, params: dict[str, Array]) -> Array:
        gamma0, gamma1, constant, psi, pi = self._conformed(params)
        errors = _errors(pi.shape[1])
        right = gamma1 @ _vector(x, self.variables, -1) + constant + psi @ _vector(x, self.shocks)
        residuals = gamma0 @ _vector(x, self.variables) - right - pi @ _vector(x, errors)
        return jnp.concatenate([residuals, _vector(x, errors, 1)])

    def _conformed(self, params: dict[str, Array]) -> list[Array]:
        n, k = len(self.variables), len(self.shocks)
        shapes = {
            "gamma0": (n, n),
            "gamma1": (n, n),
            "constant": (n,),
            "psi": (n, k),
            "pi": (n, -1),
        }
        return _conform(self.matrices(params), shapes)


@dataclasses.dataclass(frozen=True)
class Klein:
    """a E x[t+1] = b x[t], where the first variables k are E k[t+1] + loading e[t+1]."""

    matrices: MatrixFunction
    variables: tuple[str, ...]
    shocks: tuple[str, ...]

    def auxiliary(self, params: Params) -> tuple[str, ...]:
        return self._expected(_trace("matrices", self._conformed, dict(params))[-1].shape[0])

    def __call__(self, x: Dated, params: dict[str, Array]) -> Array:
        a, b, loading = self._conformed(params)
        count, now = len(loading), _vector(x, self.variables)
        expected = self._expected(count)
        ahead = jnp.concatenate([_vector(x, expected), _vector(x, self.variables[count:], 1)])
        surprises = now[:count] - _vector(x, expected, -1) - loading @ _vector(x, self.shocks)
        return jnp.concatenate([a @ ahead - b @ now, surprises])

    def _expected(self, count: int) -> tuple[str, ...]:
        if count > len(self.variables):
            raise ModelError("loading must have a row for each predetermined variable, no more.")
        return tuple(f"E[{name}(+1)]" for name in self.variables[:count])

    def _conformed(self, params: dict[str, Array]) -> list[Array]:
        n, k = len(self.variables), len(self.shocks)
        return _conform(self.matrices(params), {"a": (n, n), "b": (n, n), "loading": (-1, k)})


def _errors(count: int) -> tuple[str, ...]:
    return tuple(f"eta[{i}]" for i in range(count))


def _vector(x: Dated, names: Sequence[str], shift: int = 0) -> Array:
    return jnp.array([x[name, shift] for name in names])


def _conform(matrices: Any, shapes: dict[str, tuple[int, ...]]) -> list[Array]:
    """A length of -1 may be any."""
    if not isinstance(matrices, tuple | list) or len(matrices) != len(shapes):
        raise ModelError(f"matrices must return the {len(shapes)} arrays {', '.join(shapes)}.")
    arrays = [jnp.asarray(matrix) for matrix in matrices]
    for array, (name, shape) in zip(arrays, shapes.items(), strict=True):
        pairs = zip(shape, array.shape, strict=False)
        if array.ndim != len(shape) or any(wanted not in (-1, size) for wanted, size in pairs):
            wanted = str(shape).replace("-1", "any")
            raise ModelError(f"{name} must have shape {wanted}, not {array.shape}.")
    return arrays


def _flat(result: Any) -> Array:
    parts = result.values() if isinstance(result, Mapping) else result
    if isinstance(result, Mapping | list | tuple) and len(parts):
        arrays = [jnp.ravel(jnp.asarray(part)) for part in parts]
        if any(array.dtype == bool for array in arrays):
            raise ModelError("Write each equation as left - right, not as left == right.")
        return jnp.concatenate(arrays)
    if not isinstance(result, jax.Array):
        raise ModelError("equations must return its residuals, as a list, a dict or an array.")
    return result.ravel()


def _trace(role: str, function: Callable, *arguments: Any) -> Any:
    try:
        with tracing(role):
            return jax.eval_shape(function, *arguments)
    except KeyError as error:
        raise ModelError(f"{role} reads {error}, which has no value. Give it one.") from error


def _run(numpy: ModuleType, function: Callable, owner: Any, *arguments: Any) -> Any:
    """In the trace at hand or, for NumPy, at once and in float64."""
    if numpy is jnp:
        return function(owner, *arguments)
    with jax.ensure_compile_time_eval(), jax.enable_x64(True):
        return jax.tree.map(np.array, function(owner, *jax.tree.map(jnp.array, arguments)))
