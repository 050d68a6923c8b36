"""From a jaxpr to a list of NumPy calls, and whether running those beats compiling it."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Primitive
from jax.interpreters import partial_eval

from tsjax.host import arithmetic, indexing, random

# Typical seconds. They are constants, so that every machine takes the same path.
_RUN_OPERATION, _RUN_BYTE = 2e-6, 1e-10
_COMPILE_PROGRAM, _COMPILE_OPERATION = 0.05, 2e-3
# The trace doesn't say how long a while loop is. Most are doublings or Newton's method.
_ROUNDS = 10
# The rules that take many of NumPy's operations.
_OPERATIONS = {"gather": 10, "scatter": 10, "scatter-add": 10, "dot_general": 3}
# Those that also pass so often over every entry.
_PASSES = dict.fromkeys(("random_bits", "random_fold_in", "random_split"), 40)

_DTYPES = frozenset(map(np.dtype, "?bhilqBHILQfdFD"))  # Booleans, integers, single and double.
_RULES: dict[str, Callable] = arithmetic.RULES | indexing.RULES | random.RULES
# Compiled or not, a library does their work, so their size doesn't count against NumPy.
_BY_LIBRARY = {"dot_general"}
# The primitives that only call a program, and the parameter that holds it.
_CALLS = {
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "jit": "jaxpr",
    "remat2": "jaxpr",
}


def register_host_rule(primitive: Primitive, function: Callable) -> None:
    """Let `Program.once` evaluate a primitive, by `function(*operands, **parameters)`.

    The operands are NumPy arrays of any layout, or NumPy scalars, and must not be written to. The
    results must have the primitive's shapes and types, in a sequence if it has multiple results.
    """
    _RULES[primitive.name] = function
    _BY_LIBRARY.add(primitive.name)


def register_host_call(primitive: Primitive, parameter: str) -> None:
    """Likewise, for a primitive that applies the jaxpr in this parameter to its operands."""
    _CALLS[primitive.name] = parameter


@dataclasses.dataclass(frozen=True)
class Routine:
    """A function of NumPy arrays, an estimate of its time, and its count of operations."""

    run: Callable
    seconds: float
    operations: int

    def beats_compiling(self, calls: int) -> bool:
        return calls * self.seconds < _COMPILE_PROGRAM + _COMPILE_OPERATION * self.operations


class _NoRuleError(Exception):
    """The program holds a primitive or a type that NumPy can't stand in for."""


def translate(program: ClosedJaxpr) -> Routine | None:
    """The program without its dead code; None if some part of the rest has no rule.

    The routine takes what the program does, and gives NumPy arrays, or JAX's random keys.
    """
    try:
        routine = _Translator().routine(_lean(program))
        for aval in program.in_avals:
            _host_dtype(aval)
    except _NoRuleError:
        return None
    dtypes = [x.dtype for x in program.in_avals]
    are_keys = [random.is_key(x.dtype) for x in program.out_avals]

    def run(*operands: Any) -> list:
        with np.errstate(all="ignore"):
            results = zip(
                routine.run(*map(random.to_host, operands, dtypes)), are_keys, strict=True
            )
        # Copies, so that no change to a result reaches an operand or a constant.
        return [random.to_key(x) if is_key else np.array(x, order="C") for x, is_key in results]

    return dataclasses.replace(routine, run=run)


def _lean(program: ClosedJaxpr) -> ClosedJaxpr:
    jaxpr, _ = partial_eval.dce_jaxpr(program.jaxpr, [True] * len(program.out_avals), True)
    return ClosedJaxpr(jaxpr, program.consts)


class _Translator:
    """Translates each of the programs within a program once."""

    def __init__(self) -> None:
        self.routine = functools.cache(self._routine)

    def _routine(self, program: ClosedJaxpr | Jaxpr) -> Routine:
        closed = program if isinstance(program, ClosedJaxpr) else ClosedJaxpr(program, ())
        jaxpr, equations = closed.jaxpr, _live_equations(closed.jaxpr)
        slots = _Slots(closed, equations)
        steps, seconds, operations = [], 0.0, 0
        for index, equation in enumerate(equations):
            step = self._step(equation)
            sources, targets = slots.read(equation.invars), slots.write(equation, index)
            steps.append((step.run, sources, targets, equation.primitive.multiple_results))
            seconds, operations = seconds + step.seconds, operations + step.operations
        run = functools.partial(_run, steps, slots.read(jaxpr.outvars), slots.initial)
        return Routine(run, seconds, operations)

    def _step(self, equation: JaxprEqn) -> Routine:
        name, parameters = equation.primitive.name, equation.params
        if name in _CALLS:
            return self.routine(parameters[_CALLS[name]])
        if name in ("cond", "custom_linear_solve", "scan", "while"):
            return getattr(self, f"_{name}")(**parameters)
        if name == "scatter" and parameters["update_jaxpr"] is not None:
            raise _NoRuleError(name)  # This is `x.at[i].apply(f)`, and the rule only sets.
        if name in arithmetic.ELEMENTWISE:
            run = arithmetic.ELEMENTWISE[name]
        elif name in _RULES:
            run = functools.partial(_RULES[name], **parameters)
        else:
            raise _NoRuleError(name)
        results: list = [x.aval for x in equation.outvars]
        size = sum(_host_dtype(x).itemsize * x.size for x in results)
        size *= name not in _BY_LIBRARY
        each_pass = _OPERATIONS.get(name, 1) * _RUN_OPERATION + _RUN_BYTE * size
        return Routine(run, _PASSES.get(name, 1) * each_pass, 1)

    def _cond(
        self, *, branches: Sequence[ClosedJaxpr], branches_platforms: Any = None, **_: Any
    ) -> Routine:
        if branches_platforms:
            branches = [branches[int(indexing.branch_for_cpu(platforms=branches_platforms))]]
        routines = list(map(self.routine, branches))

        def run(index: np.ndarray, *operands: np.ndarray) -> list:
            return routines[index if 0 <= index < len(routines) else -1].run(*operands)

        return Routine(run, max(x.seconds for x in routines), sum(x.operations for x in routines))

    def _custom_linear_solve(self, *, const_lengths: Any, jaxprs: Any) -> Routine:
        """The operands are the constants of each of its four programs, and the right-hand side."""
        solve, first = self.routine(jaxprs.solve), const_lengths.matvec + const_lengths.vecmat
        own, right = slice(first, first + const_lengths.solve), slice(sum(const_lengths), None)
        return dataclasses.replace(solve, run=lambda *x: solve.run(*x[own], *x[right]))

    def _scan(
        self,
        *,
        jaxpr: ClosedJaxpr,
        length: int,
        reverse: bool,
        num_consts: int,
        num_carry: int,
        **_: Any,
    ) -> Routine:
        body, outputs = self.routine(jaxpr), jaxpr.out_avals[num_carry:]

        def run(*operands: np.ndarray) -> list:
            constants, inputs = operands[:num_consts], operands[num_consts + num_carry :]
            carry = operands[num_consts : num_consts + num_carry]
            stacks = [np.empty((length, *x.shape), _host_dtype(x)) for x in outputs]
            for t in reversed(range(length)) if reverse else range(length):
                results = body.run(*constants, *carry, *[x[t] for x in inputs])
                carry = results[:num_carry]
                for stack, result in zip(stacks, results[num_carry:], strict=True):
                    stack[t] = result
            return [*carry, *stacks]

        return Routine(run, length * (body.seconds + _RUN_OPERATION), body.operations + 1)

    def _while(
        self,
        *,
        cond_jaxpr: ClosedJaxpr,
        body_jaxpr: ClosedJaxpr,
        cond_nconsts: int,
        body_nconsts: int,
    ) -> Routine:
        test, body = self.routine(cond_jaxpr), self.routine(body_jaxpr)

        def run(*operands: np.ndarray) -> Sequence:
            first = cond_nconsts + body_nconsts
            carry: Sequence = operands[first:]
            # Under `vmap` there is a condition for each member, along the leading axes.
            while (is_going := test.run(*operands[:cond_nconsts], *carry)[0]).any():
                moved = body.run(*operands[cond_nconsts:first], *carry)
                if not is_going.all():
                    pairs = zip(moved, carry, strict=True)
                    moved = [np.where(is_going.T, new.T, old.T).T for new, old in pairs]
                carry = moved
            return carry

        seconds = _ROUNDS * (test.seconds + body.seconds)
        return Routine(run, seconds, test.operations + body.operations)


class _Slots:
    """Places a jaxpr's values in a list, operands first. A dead value's place is used again."""

    def __init__(self, program: ClosedJaxpr, equations: list[JaxprEqn]) -> None:
        jaxpr = program.jaxpr
        self.initial: list = [None] * len(jaxpr.invars)
        self._places = {variable: i for i, variable in enumerate(jaxpr.invars)}
        for variable, value in zip(jaxpr.constvars, program.consts, strict=True):
            self._places[variable] = self._constant(value, variable.aval)
        readers = [*(equation.invars for equation in equations), jaxpr.outvars]
        self._last_read = {x: i for i, read in enumerate(readers) for x in _variables(read)}
        self._free: list[int] = []

    def read(self, atoms: Sequence) -> list[int]:
        return [
            self._constant(x.val, x.aval) if isinstance(x, Literal) else self._places[x]
            for x in atoms
        ]

    def write(self, equation: JaxprEqn, index: int) -> list[int]:
        for variable in _variables(equation.invars):
            if self._last_read[variable] == index and variable in self._places:
                self._free.append(self._places.pop(variable))
        for variable in equation.outvars:
            self._places[variable] = self._free.pop() if self._free else self._new(None)
        return [self._places[variable] for variable in equation.outvars]

    def _constant(self, value: Any, aval: Any) -> int:
        dtype = _host_dtype(aval)
        return self._new(np.array(random.to_host(value, aval.dtype), dtype)[()])

    def _new(self, value: Any) -> int:
        self.initial.append(value)
        return len(self.initial) - 1


def _run(steps: list[tuple], results: list[int], initial: list, *operands: np.ndarray) -> list:
    values = [*operands, *initial[len(operands) :]]
    read = values.__getitem__
    for function, sources, targets, has_multiple_results in steps:
        found = function(*map(read, sources))
        if has_multiple_results:
            for target, value in zip(targets, found, strict=True):
                values[target] = value
        else:
            values[targets[0]] = found
    return list(map(read, results))


def _live_equations(jaxpr: Jaxpr) -> list[JaxprEqn]:
    """JAX doesn't look for dead code inside a primitive of ours."""
    needed, live = set(_variables(jaxpr.outvars)), []
    for equation in reversed(jaxpr.eqns):
        if equation.effects or not needed.isdisjoint(equation.outvars):
            needed.update(_variables(equation.invars))
            live.append(equation)
    return live[::-1]


def _variables(atoms: Sequence) -> list:
    return [x for x in atoms if not isinstance(x, Literal)]


def _host_dtype(aval: Any) -> np.dtype:
    if (dtype := getattr(aval, "dtype", None)) in _DTYPES:
        return dtype
    if random.is_key(dtype):
        return np.dtype(np.uint64)
    raise _NoRuleError(aval)
