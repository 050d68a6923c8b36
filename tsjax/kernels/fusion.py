"""The rewriting of a traced program that turns its loops into kernels."""

import functools
import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import (
    ClosedJaxpr,
    DropVar,
    Jaxpr,
    JaxprEqn,
    Primitive,
    jaxpr_as_fun,
    jaxprs_in_params,
)
from jax.interpreters import mlir, partial_eval

from tsjax.kernels.stand_ins import STAND_INS
from tsjax.kernels.suitability import DIFFERENTIABLE, suits

# XLA doesn't document the attribute that asks for a kernel, so only tried versions are asked.
_IS_TRIED = jax.__version_info__ < (0, 13)


def fuse_loops(program: ClosedJaxpr, is_rough: bool = False) -> ClosedJaxpr:
    """The same program, with each outermost loop that suits as a kernel. Only for lowering.

    Args:
        is_rough: Whether the machine code won't be optimised.
    """
    if not _IS_TRIED or os.environ.get("TSJAX_KERNELS") == "0":
        return program

    @functools.cache
    def all_suit(jaxpr: Jaxpr) -> bool:
        return all(map(wholly_suits, jaxpr.eqns))

    def wholly_suits(equation: JaxprEqn) -> bool:
        return suits(equation, is_rough) and all(map(all_suit, jaxprs_in_params(equation.params)))

    @_rewriter
    def plain(equation: JaxprEqn) -> JaxprEqn:
        if equation.primitive in STAND_INS:
            return equation.replace(primitive=STAND_INS[equation.primitive])
        return _with_inner(equation, plain)

    @_rewriter
    def fused(equation: JaxprEqn) -> JaxprEqn:
        if equation.primitive.name not in ("scan", "while") or not wholly_suits(equation):
            return _with_inner(equation, fused)
        loop = functools.partial(equation.primitive.bind, **plain(equation.params))
        echoes = [DropVar(x.aval) for x in equation.invars]
        return _running(functools.partial(_as_kernel, loop), equation, echoes)

    return fused(_lean(program))


def _as_kernel(loop: Callable, *operands: Any) -> list:
    """XLA aborts on a kernel with an operand that nothing reads, so none may become that.

    Each is also a result. The barrier keeps constants from being copied in, and an empty array,
    which XLA would replace by one, stays outside.
    """
    from jax.experimental.scheduling_groups import xla_metadata_call  # A later JAX may move it.

    def kernel(*filled: Any) -> list:
        rest = iter(filled)
        whole = [next(rest) if x.size else jnp.zeros(x.shape, x.dtype) for x in operands]
        return [*loop(*whole), *whole]

    request = xla_metadata_call(xla_cpu_small_call="true", inlineable="false")
    return request(kernel)(*lax.optimization_barrier([x for x in operands if x.size]))


def _with_inner(equation: JaxprEqn, rewrite: Callable[[Any], Any]) -> JaxprEqn:
    """Rewrite the programs that it holds. A `Differentiable` would do that again, so it goes."""
    if equation.primitive.name == DIFFERENTIABLE:
        return _running(jaxpr_as_fun(rewrite(_lean(equation.params["program"]))), equation, [])
    return equation.replace(params=rewrite(equation.params))


def _lean(program: ClosedJaxpr) -> ClosedJaxpr:
    """XLA can't see into a kernel to drop what nothing reads."""
    jaxpr, _ = partial_eval.dce_jaxpr(program.jaxpr, [True] * len(program.out_avals), True)
    return ClosedJaxpr(jaxpr, program.consts)


def _running(function: Callable, equation: JaxprEqn, extra_results: list) -> JaxprEqn:
    outvars = [*equation.outvars, *extra_results]
    params = {"function": function, "results": tuple(x.aval for x in outvars)}
    return equation.replace(primitive=_RUN, params=params, outvars=outvars)


def _rewriter(rewrite: Callable[[JaxprEqn], JaxprEqn]) -> Callable[[Any], Any]:
    """Apply `rewrite` to the equations of a program, or of those among an equation's parameters."""

    @functools.cache  # A program that is shared stays so, and is lowered once.
    def one(program: Any) -> Any:
        if isinstance(program, Jaxpr):
            return program.replace(eqns=list(map(rewrite, program.eqns)))
        return program.replace(jaxpr=one(program.jaxpr))

    def each(tree: Any) -> Any:
        if isinstance(tree, Jaxpr | ClosedJaxpr):
            return one(tree)
        if isinstance(tree, dict):
            return {name: each(value) for name, value in tree.items()}
        if isinstance(tree, tuple) and any(isinstance(x, Jaxpr | ClosedJaxpr) for x in tree):
            return getattr(tree, "_make", tuple)(map(each, tree))
        return tree

    return each


_RUN = Primitive("tsjax_run")
_RUN.multiple_results = True
_RUN.def_abstract_eval(lambda *_, function, results: results)
mlir.register_lowering(_RUN, mlir.lower_fun(lambda *x, function, results: function(*x)))
