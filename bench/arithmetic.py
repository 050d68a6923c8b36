"""The arithmetic in the Smets-Wouters gradient, against the machine's rate of multiplying."""

import collections
import math
import time
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, jaxprs_in_params
from jax.interpreters.partial_eval import dce_jaxpr

from bench.smets_wouters import Case
from bench.timing import from_jax, race
from tsjax import native
from tsjax.kernels.suitability import DIFFERENTIABLE, ELEMENTWISE

# Flops over n cubed, for a factorisation and the triangular solves that follow it.
_FACTORISATIONS = {"tsjax_invert": 8 / 3, "tsjax_whiten": 4 / 3}
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", DIFFERENTIABLE: "program"}


def run(rounds: int) -> None:
    case = Case.load()
    tally = Tally()
    with native.using(None):  # The kernels do the same products, where they can't be counted.
        traced = jax.make_jaxpr(jax.value_and_grad(case.log_posterior))(case.points[0], case.y)
        lean = ClosedJaxpr(dce_jaxpr(traced.jaxpr, [True, True], True)[0], traced.consts)
        value, _ = tally.run(lean, [case.points[0], case.y])
    ours = from_jax("tsjax", case.log_posterior, list(case.points), case.y, gradient=True)
    if not np.isclose(value, ours.answers[0], rtol=1e-10):
        raise SystemExit("The counted run differs from the compiled one.")
    (seconds,), peak = race([ours], rounds), _peak_rate()
    print("\n| Posterior gradient | Operations | Thousand flops |\n| --- | ---: | ---: |")
    for kind, count in tally.calls.items():
        print(f"| {kind} | {count:,} | {tally.flops[kind] / 1e3:,.0f} |")
    rate = tally.flops.total() / seconds
    print(
        f"\n{tally.flops.total() / 1e6:.1f} million flops in {1e6 * seconds:,.0f} µs are "
        f"{rate / 1e9:.1f} billion a second: {rate / peak:.0%} of the {peak / 1e9:.0f} billion of "
        f"a product of order 1,000.",
        flush=True,
    )


class Tally:
    """Runs a traced program an operation at a time, since its loops' lengths depend on the data."""

    def __init__(self) -> None:
        self.calls, self.flops = collections.Counter[str](), collections.Counter[str]()

    def run(self, program: ClosedJaxpr, inputs: Sequence) -> list:
        jaxpr = program.jaxpr
        known = dict(
            zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *inputs], strict=True)
        )

        def read(variables: Sequence) -> list:
            return [x.val if isinstance(x, Literal) else known[x] for x in variables]

        for equation in jaxpr.eqns:
            known |= zip(
                equation.outvars, self._apply(equation, read(equation.invars)), strict=True
            )
        return read(jaxpr.outvars)

    def _apply(self, equation: JaxprEqn, inputs: list) -> Any:
        name, params = equation.primitive.name, equation.params
        if name in _CALLS:
            program = params[_CALLS[name]]
            used = [True] * len(program.out_avals)
            return self.run(
                ClosedJaxpr(dce_jaxpr(program.jaxpr, used, True)[0], program.consts), inputs
            )
        if name == "cond":
            return self.run(params["branches"][int(inputs[0])], inputs[1:])
        if name == "custom_linear_solve":
            sizes = params["const_lengths"]
            own = inputs[sizes.matvec + sizes.vecmat :][: sizes.solve]
            return self.run(params["jaxprs"].solve, own + inputs[sum(sizes) :])
        if name == "while":
            first, rest = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
            carry = inputs[rest:]
            while self.run(params["cond_jaxpr"], inputs[:first] + carry)[0]:
                carry = self.run(params["body_jaxpr"], inputs[first:rest] + carry)
            return carry
        self._count(equation, 1)
        results = equation.primitive.bind(*inputs, **params)
        return results if equation.primitive.multiple_results else [results]

    def _count(self, equation: JaxprEqn, times: int) -> None:
        name, size = equation.primitive.name, equation.outvars[0].aval.size
        for inner in jaxprs_in_params(equation.params):
            for each in inner.eqns:
                self._count(each, times * equation.params.get("length", 1))
        if name == "dot_general":
            left, ((summed, _), _) = equation.invars[0].aval, equation.params["dimension_numbers"]
            kind = "Matrix products" if equation.outvars[0].aval.ndim > 1 else "Vector products"
            flops = 2 * size * math.prod(left.shape[axis] for axis in summed)
        elif name in _FACTORISATIONS:
            kind, flops = "Factorisations", _FACTORISATIONS[name] * size**1.5
        elif name in (*ELEMENTWISE.split(), "add_any", "integer_pow") or name.startswith("reduce"):
            kind, flops = "Elementwise and sums", max(size, equation.invars[0].aval.size)
        else:
            return
        self.calls[kind] += times
        self.flops[kind] += times * flops


def _peak_rate(order: int = 1000) -> float:
    """The median, like the gradient's time, of the faster of NumPy and JAX."""
    matrix = np.random.default_rng(0).normal(size=(order, order))
    rates = []
    for x in (matrix, jax.device_put(matrix)):
        seconds = []
        for _ in range(20):
            began = time.perf_counter()
            jax.block_until_ready(x @ x)
            seconds.append(time.perf_counter() - began)
        rates.append(2 * order**3 / np.median(seconds))
    return max(rates)
