"""Expressions laid out for evaluation, by NumPy or in compiled code.

Operations of one kind are done together, as a vector. A model of any size then takes some dozens of
steps, where XLA would take minutes to compile its thousands of scalar operations.
"""

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from tsjax.models.dsge.expressions import Expression, Operation, Symbol, walk
from tsjax.models.dsge.operations import compute

# The type of every stored array of positions. JAX keeps its conversion of a 64-bit array, and then
# fails when a model is used in both precisions.
INDEX = np.int32


class _Step(NamedTuple):
    """Operations of one kind whose operands are all known. Their results fill the next slots."""

    function: str
    operands: Int[np.ndarray, "operand member"]


class Program:
    """A function from one vector to another. Its slots hold inputs, then numbers, then results."""

    def __init__(self, inputs: Sequence[Symbol], outputs: Sequence[Expression]) -> None:
        nodes = list(walk(outputs))
        numbers = [node for node in nodes if isinstance(node, float)]
        slots: dict[Expression, int] = {x: i for i, x in enumerate([*inputs, *numbers])}
        self._numbers, self._steps = np.array(numbers, float), []
        self._first_result = len(slots)
        for group in _schedule([node for node in nodes if isinstance(node, Operation)]):
            operands = np.array([[slots[x] for x in node.operands] for node in group], INDEX).T
            self._steps.append(_Step(group[0].function, operands))
            slots |= {node: len(slots) + i for i, node in enumerate(group)}
        self._n_results = len(slots) - self._first_result
        self._outputs = np.array([slots[output] for output in outputs], INDEX)

    def __call__(self, inputs: Float[Any, " input"]) -> Float[Any, " output"]:
        numpy: Any = np if isinstance(inputs, np.ndarray) else jnp
        rest = np.r_[self._numbers, np.zeros(self._n_results)].astype(inputs.dtype)
        slots, first = numpy.concatenate([inputs, rest]), self._first_result
        with np.errstate(all="ignore"):
            for function, operands in self._steps:
                results = compute(function, numpy, *_read(slots, operands))
                if numpy is np:
                    slots[first : first + len(results)] = results
                else:
                    slots = lax.dynamic_update_slice(slots, results, (first,))
                first += len(results)
        return _read(slots, self._outputs)


def _read(slots: Any, places: np.ndarray) -> Any:
    return (
        slots[places]
        if isinstance(slots, np.ndarray)
        else slots.at[places].get(mode="promise_in_bounds")
    )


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
