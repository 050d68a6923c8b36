"""Which loops of a traced program become kernels, and the rewriting that makes them so."""

import functools
import math
import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.scheduling_groups import xla_metadata_call
from jax.extend.core import ClosedJaxpr, DropVar, Jaxpr, JaxprEqn, Primitive, jaxprs_in_params
from jax.interpreters import mlir, partial_eval

from tsjax.kernels.stand_ins import STAND_INS

# XLA doesn't document the attribute that asks for a kernel, so only tried versions are asked.
_IS_TRIED = jax.__version_info__ < (0, 13)
# Beyond these, libraries and threads beat plain loops: multiplications in a product, and the
# entries of a result.
_LARGEST_PRODUCT, _LARGEST_RESULT = int(os.environ.get("LP", 12**3)), 2**13
_LOOPS = ("scan", "while")
# What XLA can compile without a library. The first line only holds other operations.
_PLAIN = frozenset(
    """
    closed_call cond custom_jvp_call custom_linear_solve jit remat2 scan tsjax_differentiable while
    abs add add_any and argmax argmin asinh atan2 bitcast_convert_type broadcast_in_dim ceil clamp
    concatenate convert_element_type copy cos cosh cummax div dynamic_slice dynamic_update_slice
    empty empty2 eq exp expm1 floor gather ge gt integer_pow iota is_finite le le_to lgamma digamma
    log log1p logistic lt lt_to max min mul ne neg not one_minus_square optimization_barrier or pad
    platform_index pow reduce_and reduce_or rem reshape rev round rsqrt select_n sign sin sinh slice
    split sqrt square squeeze stack stop_gradient sub tanh tile transpose unstack unvmap_any xor
    """.split()  # noqa: SIM905
)
# These hand on a large array without visiting all of it.
_IN_PLACE = ("dynamic_update_slice",)


def fuse_loops(program: ClosedJaxpr) -> ClosedJaxpr:
    """The same program, with each outermost loop that suits as a kernel. Only for lowering."""
    if not _IS_TRIED or os.environ.get("TSJAX_KERNELS") == "0":
        return program

    @functools.cache
    def suits(jaxpr: Jaxpr) -> bool:
        return all(_is_small(x) and all(map(suits, jaxprs_in_params(x.params))) for x in jaxpr.eqns)

    @_rewriter
    def plain(equation: JaxprEqn) -> JaxprEqn:
        if equation.primitive in STAND_INS:
            return equation.replace(primitive=STAND_INS[equation.primitive])
        return equation.replace(params=plain(equation.params))

    @_rewriter
    def fused(equation: JaxprEqn) -> JaxprEqn:
        if equation.primitive.name == "tsjax_differentiable":
            return equation  # Its own lowering comes here.
        is_loop = equation.primitive.name in _LOOPS and not equation.effects
        if not (is_loop and all(map(suits, jaxprs_in_params(equation.params)))):
            return equation.replace(params=fused(equation.params))
        run = functools.partial(equation.primitive.bind, **plain(equation.params))
        outvars = [*equation.outvars, *(DropVar(x.aval) for x in equation.invars)]
        params = {"run": run, "results": tuple(x.aval for x in outvars)}
        return equation.replace(primitive=_KERNEL, params=params, outvars=outvars)

    # XLA can't see into a kernel to drop what nothing reads.
    lean, _ = partial_eval.dce_jaxpr(program.jaxpr, [True] * len(program.out_avals), True)
    return fused(ClosedJaxpr(lean, program.consts))


def _is_small(equation: JaxprEqn) -> bool:
    primitive = equation.primitive
    if not (primitive in STAND_INS or primitive.name in _PLAIN):
        if os.environ.get("WHY"):
            print("not plain", primitive)
        return False
    if primitive.name in _IN_PLACE or any(jaxprs_in_params(equation.params)):
        return True
    results = [x.aval for x in equation.outvars]
    if any(jax.dtypes.issubdtype(x.dtype, jnp.complexfloating) for x in results):
        return False
    size, left = max(x.size for x in results), equation.invars and equation.invars[0].aval
    if primitive.name == "dot_general":
        (summed, _), _ = equation.params["dimension_numbers"]
        work = size * math.prod(left.shape[axis] for axis in summed)
    elif primitive.name.startswith("tsjax"):
        work = left.size * min(left.shape[-2:]) // 2
    else:
        work = 0
    if os.environ.get("WHY") and not (size <= _LARGEST_RESULT and work <= _LARGEST_PRODUCT):
        print("large", primitive, results)
    return size <= _LARGEST_RESULT and work <= _LARGEST_PRODUCT


def _rewriter(rewrite: Callable[[JaxprEqn], JaxprEqn]) -> Callable[[Any], Any]:
    """Apply `rewrite` to the equations of each program in a pytree. Shared programs stay shared."""

    @functools.cache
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


def _lower(*operands: Any, run: Callable, results: tuple) -> list:
    """XLA aborts on a kernel with an operand that nothing reads, so none may become that.

    Each is also a result. The barrier keeps constants from being copied in, and an empty array,
    which XLA would replace by one, stays outside.
    """

    def kernel(*filled: Any) -> list:
        rest = iter(filled)
        whole = [next(rest) if x.size else jnp.zeros(x.shape, x.dtype) for x in operands]
        return [*run(*whole), *whole]

    request = xla_metadata_call(xla_cpu_small_call="true", inlineable="false")
    return request(kernel)(*lax.optimization_barrier([x for x in operands if x.size]))


_KERNEL = Primitive("tsjax_kernel")
_KERNEL.multiple_results = True
_KERNEL.def_abstract_eval(lambda *_, run, results: results)
mlir.register_lowering(_KERNEL, mlir.lower_fun(_lower))
