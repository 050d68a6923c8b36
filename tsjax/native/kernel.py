"""A native kernel as a JAX primitive, and the choice between native and portable code.

A kernel travels with its definition, a function of portable operations. That stands in for it on
every platform but the CPU, and for any derivative that has no kernel of its own. Outside `jit` the
library is called directly, so that nothing is compiled.
"""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from tsjax.errors import TsjaxError, require_choice, warn
from tsjax.host import register_host_rule
from tsjax.native import build, library

Shape = tuple[int, ...]
Tangents = Sequence[Array | None]  # None is zero

_DEFAULT = "default"
# JAX's caches tell its values apart, so that code traced for one library isn't used for another.
_CHOICE = jax.make_user_context(_DEFAULT)


@dataclasses.dataclass(frozen=True, eq=False)
class Kernel:
    """A call of a kernel in `src/kernels.h`. Its operands are float64, and so are its results.

    Attributes:
        definition: Maps the operands to a sequence of the same results.
        shapes: Those of the real results.
        has_status: Whether one int32 follows them, which is a status code or a flag.
        has_tangent: Whether a kernel with "_tangent" after the name gives their derivative.
        jvp: Else a rule from the operands and their tangents to the results and the tangents of
            the real ones. By default the definition is differentiated.
        linear: In how many of its last operands it is linear, if a kernel with "_adjoint" after the
            name gives that map's transpose. The operands before them come first there too.
    """

    name: str
    definition: Callable[..., Any]
    shapes: Sequence[Shape]
    options: Sequence[int] = ()
    has_status: bool = True
    has_tangent: bool = False
    jvp: Callable[[Sequence[Array], Tangents], tuple[Sequence, Sequence]] | None = None
    linear: int = 0

    def __repr__(self) -> str:
        return self.name

    def __call__(self, *operands: Any) -> list:
        return _CALL.bind(*operands, kernel=self, instruction_set=library_in_use(), batch=())

    def on_host(self, *operands: Any, batch: Shape = ()) -> list[np.ndarray]:
        """From NumPy to NumPy. Each operand leads with the axes of the batch, or with ones."""
        return _on_host(*operands, kernel=self, instruction_set=library_in_use(), batch=batch)

    def on_cpu(self, *operands: Any, batch: Shape = ()) -> list[Array]:
        """The same as a bare custom call, for another primitive's lowering."""
        return _on_cpu(*operands, kernel=self, instruction_set=library_in_use(), batch=batch)

    def results(self, batch: Shape) -> list[tuple[Shape, type]]:
        reals = [((*batch, *shape), np.float64) for shape in self.shapes]
        return [*reals, *[(batch, np.int32)] * self.has_status]

    def portable(self, *operands: Any) -> list[Array]:
        with using(None):
            return jax.tree.leaves(self.definition(*operands))

    def differentiate(self, primals: Sequence[Array], tangents: Tangents) -> tuple[list, list]:
        if self.jvp is not None:
            results, changes = self.jvp(primals, tangents)
            return list(results), list(changes)
        changes = _with_zeros(primals, tangents)
        if not self.has_tangent:
            return self._portable_jvp(*primals, *changes)
        kernel = Kernel(
            f"{self.name}_tangent",
            lambda *both: self._portable_jvp(*both)[1],
            self.shapes,
            self.options,
            has_status=False,
        )
        return self(*primals), kernel(*primals, *changes)

    def adjoint(self, operand_shapes: Sequence[Shape]) -> "Kernel":
        fixed = len(operand_shapes) - self.linear
        shapes = operand_shapes[fixed:]

        def definition(*operands: Any) -> tuple:
            linear = functools.partial(self.definition, *operands[:fixed])
            _, pull_back = jax.vjp(lambda *x: list(linear(*x)), *map(jnp.zeros, shapes))
            return pull_back(list(operands[fixed:]))

        return of_linear_map(f"{self.name}_adjoint", definition, shapes, self.options)

    def _portable_jvp(self, *both: Any) -> tuple[list, list]:
        results, changes = jax.jvp(self.portable, both[: len(both) // 2], both[len(both) // 2 :])
        return results, changes[: len(self.shapes)]


def of_linear_map(
    name: str,
    definition: Callable,
    shapes: Sequence[Shape],
    options: Sequence[int],
    linear: int = 0,
) -> Kernel:
    """A kernel for a derivative. Its own derivative is its definition's, which may use kernels."""

    def jvp(primals: Sequence[Array], tangents: Tangents) -> tuple:
        return jax.jvp(definition, list(primals), _with_zeros(primals, tangents))

    return Kernel(name, definition, shapes, options, has_status=False, jvp=jvp, linear=linear)


def _with_zeros(primals: Sequence[Array], tangents: Tangents) -> list:
    pairs = zip(primals, tangents, strict=True)
    return [np.zeros(x.shape) if change is None else change for x, change in pairs]


def library_in_use() -> str | None:
    """The instruction set of the kernels; None if the portable code is used."""
    return _default() if _CHOICE.value == _DEFAULT else _CHOICE.value


def is_active() -> bool:
    """Whether the kernels would take arrays of the default floating-point type."""
    return jax.dtypes.canonicalize_dtype(float) == np.float64 and library_in_use() is not None


def accepts(*trees: Any) -> bool:
    """Whether the kernels take these arrays: float64, and with no sharding in their types."""
    for leaf in jax.tree.leaves(trees):
        if getattr(leaf, "dtype", None) != np.float64:
            return False
        if isinstance(leaf, jax.Array):
            kind = jax.typeof(leaf)
            if kind.sharding.mesh.explicit_axes or kind.manual_axis_type.varying:
                return False
    return is_active()


def using(instruction_set: str | None) -> contextlib.AbstractContextManager:
    """Within this, the pure functions take that library of `library.runnable()`, or else none."""
    if instruction_set is not None:
        _register(instruction_set)
    return _CHOICE(instruction_set)


def lower_for_cpu(primitive: Primitive, by_kernel: Callable, portable: Callable) -> None:
    """What `jax.export` writes must run where tsjax isn't, and so gets the portable function."""

    def lower(context: mlir.LoweringRuleContext, *operands: Any, **parameters: Any) -> Any:
        is_exported = context.module_context.lowering_parameters.for_export
        function = portable if is_exported else by_kernel
        return mlir.lower_fun(function)(context, *operands, **parameters)

    mlir.register_lowering(primitive, lower, platform="cpu")


def describe() -> str:
    """Which path is in use and, if it is the portable one, why."""
    instruction_set, reason = _choose()
    return f"native kernels ({instruction_set})" if instruction_set else f"portable ({reason})"


@functools.cache
def _default() -> str | None:
    instruction_set, reason = _choose()
    if reason.startswith("the native kernels"):
        warn(
            f"tsjax runs its portable code, because {reason}. The results are the same, but come "
            "more slowly. Install a C++ compiler and then tsjax again, or set TSJAX_NATIVE=0 to do "
            "without this notice."
        )
    return instruction_set


def _choose() -> tuple[str | None, str]:
    wanted = os.environ.get("TSJAX_NATIVE") or "1"
    if wanted == "0":
        return None, "TSJAX_NATIVE=0"
    require_choice("value of TSJAX_NATIVE", wanted, ["0", "1", *build.instruction_sets()])
    if (platform := jax.default_backend()) != "cpu":
        return None, f"JAX runs on {platform.upper()}"
    try:
        names = library.runnable()
        if (chosen := names[-1] if wanted == "1" else wanted) not in names:
            raise TsjaxError(f"TSJAX_NATIVE={wanted} can't run here. Use {' or '.join(names)}.")
        _register(chosen)
    except library.UnavailableError as error:
        return None, f"the native kernels {error}"
    return chosen, ""


@functools.cache
def _register(instruction_set: str) -> None:
    handler = jax.ffi.pycapsule(library.load(instruction_set).handler)
    try:
        jax.ffi.register_ffi_target(f"tsjax_{instruction_set}", handler, platform="cpu")
    except jax.errors.JaxRuntimeError as error:
        raise library.UnavailableError(f"don't suit this version of JAX ({error})") from None


def _on_host(*operands: Any, kernel: Kernel, instruction_set: Any, batch: Shape) -> list:
    results: list[np.ndarray] = [np.empty(shape, dtype) for shape, dtype in kernel.results(batch)]
    library.load(instruction_set).run(kernel.name, kernel.options, operands, results, len(batch))
    return results


def _on_cpu(*operands: Any, kernel: Kernel, instruction_set: Any, batch: Shape) -> list:
    results = [jax.ShapeDtypeStruct(*result) for result in kernel.results(batch)]
    options = np.array([len(batch), *kernel.options], np.int64)
    call = jax.ffi.ffi_call(f"tsjax_{instruction_set}", results)
    return list(call(*operands, kernel=kernel.name, options=options))


def _elsewhere(*operands: Any, kernel: Kernel, instruction_set: Any, batch: Shape) -> list:
    return _over(batch, kernel.portable)(*operands)


def _over(batch: Shape, function: Callable) -> Callable:
    """Map over the batch's axes. An operand may be None, or have length one along an axis."""
    if not batch:
        return function

    def mapped(*operands: Any) -> Any:
        axes = [0 if x is not None and len(x) == batch[0] else None for x in operands]
        own = [
            x if x is None or axis == 0 else x[0] for x, axis in zip(operands, axes, strict=True)
        ]
        return jax.vmap(_over(batch[1:], function), tuple(axes), axis_size=batch[0])(*own)

    return mapped


def _batch(operands: Sequence, axes: Sequence, *, batch: Shape, **others: Any) -> tuple:
    """A batch is a loop inside the kernel, so each member takes its own branches."""
    pairs = list(zip(operands, axes, strict=True))
    size = next(x.shape[axis] for x, axis in pairs if axis is not None)
    moved = [x[None] if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in pairs]
    results = _CALL.bind(*moved, batch=(size, *batch), **others)
    return results, [0] * len(results)


def _differentiate(
    primals: Sequence, tangents: Sequence, *, kernel: Kernel, instruction_set: str, batch: Shape
) -> tuple:
    def rule(*both: Any) -> tuple:
        return kernel.differentiate(both[: len(primals)], both[len(primals) :])

    given = [None if isinstance(x, ad.Zero) else x for x in tangents]
    with (
        contextlib.nullcontext() if instruction_set == library_in_use() else using(instruction_set)
    ):
        results, changes = _over(batch, rule)(*primals, *given)
    fixed = [ad.Zero(jax.typeof(x).to_tangent_aval()) for x in results[len(changes) :]]
    return results, [*changes, *fixed]


def _transpose(cotangents: Sequence, *operands: Any, **parameters: Any) -> list:
    """Of a kernel that is linear in the operands that are not known."""
    places = [i for i, x in enumerate(operands) if ad.is_undefined_primal(x)]
    cotangents = list(map(ad.instantiate_zeros, cotangents))
    kernel, depth = parameters["kernel"], len(parameters["batch"])
    if kernel.linear:
        shapes = [getattr(x, "aval", x).shape for x in operands]
        adjoint = kernel.adjoint([shape[depth:] for shape in shapes])
        fixed = operands[: -kernel.linear]
        by_linear = _CALL.bind(*fixed, *cotangents, **parameters | {"kernel": adjoint})
        # What the members of a batch share takes the sum of their parts.
        return [
            _sum_to(shapes[i], by_linear[i - len(fixed)]) if i in places else None
            for i in range(len(operands))
        ]

    def linear(unknown: dict[int, Array]) -> list:
        return _elsewhere(*(unknown.get(i, x) for i, x in enumerate(operands)), **parameters)

    _, pull_back = jax.vjp(linear, {i: jnp.zeros(operands[i].aval.shape) for i in places})
    (found,) = pull_back(cotangents)
    return [found.get(i) for i in range(len(operands))]


def _sum_to(shape: Shape, array: Array) -> Array:
    axes = [axis for axis, length in enumerate(shape) if length != array.shape[axis]]
    return array.sum(axes, keepdims=True) if axes else array


def _types(*_: Any, kernel: Kernel, instruction_set: str, batch: Shape) -> list:
    return [jax.core.ShapedArray(*result) for result in kernel.results(batch)]


_CALL = Primitive("tsjax_native")
_CALL.multiple_results = True
_CALL.def_impl(lambda *operands, **others: jax.device_put(_on_host(*operands, **others)))
_CALL.def_abstract_eval(_types)
ad.primitive_jvps[_CALL] = _differentiate
ad.primitive_transposes[_CALL] = _transpose
batching.primitive_batchers[_CALL] = _batch
mlir.register_lowering(_CALL, mlir.lower_fun(_elsewhere))
lower_for_cpu(_CALL, _on_cpu, _elsewhere)
register_host_rule(_CALL, _on_host)
