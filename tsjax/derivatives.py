"""A custom derivative rule that holds at every order, in every context.

`jax.custom_jvp` does not: when JAX differentiates a scan, it inlines the custom functions inside,
and the next derivative then goes through their bodies. For an iterative solver that is silently
wrong. A primitive can't be inlined, so the function and its rule travel as parameters of one.

Nothing differentiates the function itself, so this is also where its loops can become kernels.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

from tsjax.host import register_host_call
from tsjax.kernels import DIFFERENTIABLE, fuse_loops


class Differentiable:
    """Decorates `function(*static, *arrays)`, which must not close over traced values.

    The rule takes `(*static, primals, tangents)`, like that of `jax.custom_jvp`. Tangents of
    integers and booleans are None, going in and coming out. A function that is never
    differentiated needs no rule.
    """

    _rule: Callable

    def __init__(self, function: Callable, static: int = 0) -> None:
        self._static = static
        self._function = jax.jit(function, static_argnums=range(static))
        functools.update_wrapper(self, function)

    def defjvp(self, rule: Callable) -> None:
        self._rule = rule

    def __call__(self, *arguments: Any) -> Any:
        static, arrays = arguments[: self._static], arguments[self._static :]
        leaves, structure = jax.tree.flatten(arrays)
        rebuild = functools.partial(jax.tree.unflatten, structure)

        def function(*leaves: Any) -> Any:
            return self._function(*static, *rebuild(leaves))

        def rule(primals: Sequence, tangents: Sequence) -> tuple[list, list]:
            results = self._rule(*static, rebuild(primals), rebuild(tangents))
            return jax.tree.leaves(results[0]), jax.tree.leaves(results[1])

        return _bind(function, rule, leaves)


def _bind(function: Callable, rule: Callable, leaves: Sequence) -> Any:
    program, shapes = jax.make_jaxpr(function, return_shape=True)(*leaves)
    results = _CALL.bind(*leaves, program=program, rule=rule)
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _is_real(array: Any) -> bool:
    return jnp.issubdtype(jnp.result_type(array), jnp.inexact)


def _run(*leaves: Any, program: ClosedJaxpr, rule: Callable) -> list:
    return jaxpr_as_fun(program)(*leaves)


def _run_on_cpu(*leaves: Any, program: ClosedJaxpr, rule: Callable) -> list:
    return jaxpr_as_fun(fuse_loops(program))(*leaves)


def _differentiate(
    primals: tuple, tangents: tuple, *, program: ClosedJaxpr, rule: Callable
) -> tuple:
    pairs = zip(primals, tangents, strict=True)
    results, changes = rule(
        list(primals), [ad.instantiate_zeros(t) if _is_real(x) else None for x, t in pairs]
    )
    remaining = iter(changes)
    return results, [
        next(remaining) if _is_real(x) else ad.Zero(jax.typeof(x).to_tangent_aval())
        for x in results
    ]


def _batch(leaves: tuple, axes: tuple, *, program: ClosedJaxpr, rule: Callable) -> tuple:
    function = jax.vmap(jaxpr_as_fun(program), tuple(axes))
    results = _bind(function, jax.vmap(rule, (list(axes),) * 2), leaves)
    return results, [0] * len(results)


_CALL = Primitive(DIFFERENTIABLE)
_CALL.multiple_results = True
_CALL.def_impl(_run)
_CALL.def_abstract_eval(lambda *_, program, rule: program.out_avals)
ad.primitive_jvps[_CALL] = _differentiate
batching.primitive_batchers[_CALL] = _batch
register_host_call(_CALL, "program")
mlir.register_lowering(_CALL, mlir.lower_fun(_run))
mlir.register_lowering(_CALL, mlir.lower_fun(_run_on_cpu), platform="cpu")
