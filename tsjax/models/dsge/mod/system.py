"""The equations as they are solved: without trends, and in the usual timing."""

from tsjax.errors import ModelError
from tsjax.models.dsge.calculus import parts_of
from tsjax.models.dsge.equations import SymbolicEquations
from tsjax.models.dsge.expressions import (
    Expression,
    Symbol,
    Variable,
    apply,
    substitute,
    variables_in,
)
from tsjax.models.dsge.mod import linearity
from tsjax.models.dsge.mod.model_block import Equation
from tsjax.models.dsge.mod.reader import Reader
from tsjax.models.dsge.mod.scope import Kind
from tsjax.models.dsge.structural_form import MAX_SHIFT, require_size


def equations(reader: Reader, kind: str, levels: dict[str, float]) -> SymbolicEquations:
    """The "dynamic" or the "static" ones. Deterministic variables are held at their `levels`."""
    scope, source, model = reader.scope, reader.source, reader.model
    variables, keyword = scope.names(Kind.VARIABLE), model.keyword
    if keyword is None or not model.equations:
        raise source.error_at_end("expected a model block: model; ... end;")
    own = [equation for equation in model.equations if equation.only in (None, kind)]
    declared = [name for name in variables if name not in scope.logarithms.values()]
    if len(own) != len(declared):
        which = f"{kind} equations" if len(own) < len(model.equations) else "equations"
        message = f"the model has {len(own)} {which} for {len(declared)} variables."
        raise source.error(keyword, f"{message} Write one equation for each name in `var`.")
    for name, (meaning, place, *_) in model.expectations.items():
        own.append(Equation(apply("subtract", Variable(name), meaning), place, "EXPECTATION"))
    try:
        parts_of([equation.residual for equation in own])  # Too many are refused before detrending.
    except ModelError as error:
        raise source.error(keyword, str(error)) from None
    for equation in own:
        if not reader.trends.is_balanced(equation.residual):
            message = "the trends don't cancel in this equation. Check its variables' deflators."
            raise source.error(equation.place, message)

    def conventional(x: Symbol) -> Expression:
        if isinstance(x, Variable) and scope.kind(x.name) == Kind.DETERMINISTIC:
            return levels[x.name]
        return x.later(-1) if isinstance(x, Variable) and x.name in reader.predetermined else x

    residuals = substitute([reader.trends.detrended(x.residual) for x in own], conventional)
    occurrences = variables_in(residuals)
    used = {x.name for x in occurrences}
    for name in declared if kind == "dynamic" else ():
        if name not in used and scope.logarithms.get(name, name) not in used:
            raise scope.error_on(name, f"'{name}' is in no equation. Use it or remove it.")
    tags = (f"'{x.tag}', " if x.tag else "" for x in own)
    labels = [
        f"equation {i} ({tag}{source.line(x.place)})"
        for i, (x, tag) in enumerate(zip(own, tags, strict=True), 1)
    ]
    labels += [f"the definition of {name}" for name in scope.logarithms.values()]
    try:
        if any(abs(x.shift or 0) > MAX_SHIFT + 1 for x in occurrences):
            raise ModelError(f"a lead or lag is over the limit of {MAX_SHIFT} periods. Shorten it.")
        require_size(len(labels))
        names = [*variables, *model.expectations, *scope.names(Kind.SHOCK)]
        system = SymbolicEquations(_with_logs(residuals, scope.logarithms, kind), labels, names)
    except ModelError as error:
        raise source.error(keyword, str(error)) from None
    if model.is_declared_linear and kind == "dynamic":
        _require_linear(reader, own, residuals, system.is_linear)
    return system


def _with_logs(residuals: list[Expression], logarithms: dict[str, str], kind: str) -> list:
    """With exp(LOG_y) for each y of `var(log)`, and then the equations LOG_y = log(y).

    The steady state is sought in levels: in logarithms, a search drifts off towards zero.
    """

    def raised(x: Symbol) -> Expression:
        if isinstance(x, Variable) and x.name in logarithms:
            return apply("exp", Variable(logarithms[x.name], x.shift))
        return x

    ties = [
        apply("subtract", Variable(v), apply("log", Variable(k))) for k, v in logarithms.items()
    ]
    return (substitute(residuals, raised) if ties and kind == "dynamic" else residuals) + ties


def _require_linear(
    reader: Reader, own: list[Equation], residuals: list[Expression], has_fixed_slopes: bool
) -> None:
    """At a steady state of zero, a product of variables would vanish unseen."""
    for equation, residual, kink in zip(own, residuals, linearity.kinks(residuals), strict=True):
        fault = kink and f"applies {kink} to a variable"
        if not fault and not has_fixed_slopes and (name := linearity.curved_in(residual)):
            fault = f"is not linear in '{name}'"
        if fault:
            message = f"the model is declared linear, but this equation {fault}."
            raise reader.source.error(equation.place, f"{message} Correct it, or drop `linear`.")
