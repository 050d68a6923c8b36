"""Expressions laid out for evaluation, by NumPy or in compiled code.

Operations of one kind are done together, as a vector, and one loop takes all such steps. So the
compiled code doesn't grow with the model, where XLA would take minutes over its thousands of scalar
operations.
"""

import collections
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from tsjax.derivatives import Differentiable
from tsjax.models.dsge.expressions import Expression, Operation, Symbol, walk
from tsjax.models.dsge.operations import compute

# The type of every stored array of positions. JAX keeps its conversion of a 64-bit array, and then
# fails when a model is used in both precisions.
INDEX = np.int32
_WIDEST = 64

Slots = Float[Array, " slot"]
Slopes = Float[Array, "step operand member"]


class Tape:
    """A function from one vector to another. Its slots hold inputs, then numbers, then results.

    A step is operations of one kind whose operands are all known, and fills the next slots. Steps
    have one shape: a short one repeats members, and a member repeats operands.
    """

    def __init__(self, inputs: Sequence[Symbol], outputs: Sequence[Expression]) -> None:
        nodes = list(walk(outputs))
        numbers = [node for node in nodes if isinstance(node, float)]
        slots: dict[Expression, int] = {x: i for i, x in enumerate([*inputs, *numbers])}
        groups = _schedule([node for node in nodes if isinstance(node, Operation)])
        width = int(np.clip(sum(map(len, groups)) / max(1, len(groups)), 1, _WIDEST))
        steps = [group[i : i + width] for group in groups for i in range(0, len(group), width)]
        arities = {step[0].function: len(step[0].operands) for step in steps}
        self._numbers, self._kinds = np.array(numbers, float), list(arities.items())
        self._kind = np.array([list(arities).index(step[0].function) for step in steps], INDEX)
        self._firsts = len(slots) + width * np.arange(len(steps), dtype=INDEX)
        self._operands = np.empty((len(steps), max(arities.values(), default=0), width), INDEX)
        for step, first, operands in zip(steps, self._firsts.tolist(), self._operands, strict=True):
            places = [np.resize([slots[x] for x in node.operands], len(operands)) for node in step]
            operands[:] = np.resize(places, operands.T.shape).T
            slots |= {node: first + i for i, node in enumerate(step)}
        self._outputs = np.array([slots[output] for output in outputs], INDEX)

    def __call__(self, inputs: Float[Any, " input"]) -> Float[Any, " output"]:
        if not isinstance(inputs, np.ndarray):
            fill = _fill if len(self._kind) else Tape._blank
            return _read(fill(self, inputs), self._outputs)
        slots = self._blank(inputs)
        with np.errstate(all="ignore"):
            for kind, first, operands in zip(self._kind, self._firsts, self._operands, strict=True):
                function, arity = self._kinds[kind]
                results = compute(function, np, *slots[operands[:arity]])
                slots[first : first + len(results)] = results
        return slots[self._outputs]

    def _blank(self, inputs: Any) -> Any:
        rest = np.r_[self._numbers, np.zeros(self._operands[:, :1].size)].astype(inputs.dtype)
        return (np if isinstance(inputs, np.ndarray) else jnp).concatenate([inputs, rest])

    def _functions(self) -> list[Callable[[Array], Array]]:
        """For each kind, from [operand, ...] to the results."""

        def apply(name: str, arity: int, operands: Array) -> Array:
            return compute(name, jnp, *operands[:arity])

        return [functools.partial(apply, *kind) for kind in self._kinds]

    def _sweep(self, slots: Array, step: Callable[..., Array], by_step: Any) -> Array:
        """`step(entry of by_step, operands, what its slots hold)` gives what they should."""

        def advance(slots: Array, now: tuple) -> tuple[Array, None]:
            first, operands, own = now
            results = step(
                own, _read(slots, operands), lax.dynamic_slice(slots, (first,), operands.shape[1:])
            )
            return lax.dynamic_update_slice(slots, results, (first,)), None

        return lax.scan(advance, slots, (self._firsts, self._operands, by_step))[0]


@functools.partial(Differentiable, static=1)
def _fill(tape: Tape, inputs: Float[Array, " input"]) -> Slots:
    functions = tape._functions()
    return tape._sweep(
        tape._blank(inputs), lambda kind, x, _: lax.switch(kind, functions, x), tape._kind
    )


@_fill.defjvp
def _(tape: Tape, primals: tuple, tangents: tuple) -> tuple:
    """With every value known, each kind's slopes take one operation, and the rest is linear."""
    slots, parts = _fill(tape, *primals), []
    for kind, function in enumerate(tape._functions()):
        operands = _read(slots, tape._operands[tape._kind == kind].swapaxes(0, 1))
        results, pull_back = jax.vjp(function, operands)
        parts.append(pull_back(jnp.ones_like(results))[0].swapaxes(0, 1))
    order = np.argsort(np.argsort(tape._kind, kind="stable")).astype(INDEX)
    slopes, known = _read(jnp.concatenate(parts), order), tangents[0]
    start = jnp.pad(known, (0, len(slots) - len(known)))

    def less_passed_on(changes: Array) -> Array:
        passed = jnp.sum(slopes * _read(changes, tape._operands), axis=1).ravel()
        return changes - jnp.pad(passed, (len(slots) - len(passed), 0))

    solvers = (lambda _, x, way=way: way(tape, slopes, x) for way in (_pass_on, _pass_back))
    return slots, lax.custom_linear_solve(less_passed_on, start, *solvers)


@functools.partial(Differentiable, static=1)
def _pass_on(tape: Tape, slopes: Slopes, changes: Slots) -> Slots:
    def step(own: Array, operands: Array, old: Array) -> Array:
        # The side of a max that isn't taken may have an infinite change.
        return old + jnp.sum(jnp.where(own == 0, 0, own * operands), axis=0)

    return tape._sweep(changes, step, slopes)


@functools.partial(Differentiable, static=1)
def _pass_back(tape: Tape, slopes: Slopes, weights: Slots) -> Slots:
    def retreat(weights: Slots, now: tuple) -> tuple[Slots, None]:
        first, operands, own = now
        passed = own * lax.dynamic_slice(weights, (first,), own.shape[1:])
        return weights.at[operands].add(passed, mode="promise_in_bounds"), None

    return lax.scan(retreat, weights, (tape._firsts, tape._operands, slopes), reverse=True)[0]


def _read(slots: Array, places: Any) -> Array:
    return slots.at[places].get(mode="promise_in_bounds")


def _schedule(operations: list[Operation]) -> list[list[Operation]]:
    """Few groups: take whatever is ready, of the kind that has the longest chain waiting on it."""
    users = collections.defaultdict[Operation, list[Operation]](list)
    waiting, chain = {}, dict[Operation, int]()
    for node in reversed(operations):
        chain[node] = 1 + max((chain[user] for user in users[node]), default=0)
        needed = [x for x in dict.fromkeys(node.operands) if isinstance(x, Operation)]
        waiting[node] = len(needed)
        for operand in needed:
            users[operand].append(node)

    groups: list[list[Operation]] = []
    ready: dict[str, list[Operation]] = {}
    urgency = collections.Counter[str]()
    released = [node for node in operations if not waiting[node]]
    while released or ready:
        for node in released:
            ready.setdefault(node.function, []).append(node)
            urgency[node.function] = max(urgency[node.function], chain[node])
        kind = max(ready, key=urgency.__getitem__)
        groups.append(ready.pop(kind))
        urgency[kind], released = 0, []
        for user in (user for node in groups[-1] for user in users[node]):
            waiting[user] -= 1
            if not waiting[user]:
                released.append(user)
    return groups
