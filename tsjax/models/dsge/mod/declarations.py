"""Declarations of names, and of their timing and trends."""

from lark import Token, Tree

from tsjax.models.dsge.mod.model_block import ModelBlock
from tsjax.models.dsge.mod.options import IF_HARMLESS, allow_only
from tsjax.models.dsge.mod.parser import parse, parts
from tsjax.models.dsge.mod.scope import Kind, Scope, listed_names
from tsjax.models.dsge.mod.source import Source
from tsjax.models.dsge.mod.statements import split
from tsjax.models.dsge.mod.trends import Trends

KINDS = {
    "var": Kind.VARIABLE,
    "varexo": Kind.SHOCK,
    "varexo_det": Kind.DETERMINISTIC,
    "parameters": Kind.PARAMETER,
    "model_local_variable": Kind.LOCAL,
    "trend_var": Kind.TREND,
    "log_trend_var": Kind.TREND,
}
_OPTIONS = {
    "var": ("deflator", "log_deflator", "log"),
    "trend_var": ("growth_factor",),
    "log_trend_var": ("log_growth_factor",),
}


def declare(tree: Tree, scope: Scope, model: ModelBlock, trends: Trends) -> None:
    keyword, names, options = parts(tree)[0].lower(), listed_names(tree), parts(parts(tree)[1])
    for name in names:
        scope.declare(name, KINDS[keyword])
    if KINDS[keyword] == Kind.TREND and not options:
        raise scope.source.error(tree, f"expected {keyword}({_OPTIONS[keyword][0]} = ...).")
    for option, *value in map(parts, options):
        word = option.lower()
        if word not in _OPTIONS.get(keyword, ()) or (word == "log") == bool(value):
            message = f"the option '{option}' is not supported in this form."
            raise scope.source.error(option, f"{message} {IF_HARMLESS}")
        add = trends.add_deflator if keyword == "var" else trends.add_trend
        for name in names:
            if value:
                add(name, model.translate(value[0]), word.startswith("log_"))
            else:
                _declare_logarithm(scope, name)


def _declare_logarithm(scope: Scope, name: Token) -> None:
    scope.require(name, Kind.VARIABLE)
    logarithm = Token.new_borrow_pos("NAME", f"LOG_{name}", name)
    if logarithm in scope.declarations and name not in scope.logarithms:
        raise scope.source.error(name, f"var(log) adds '{logarithm}', which is taken. Rename that.")
    scope.declare(logarithm, Kind.VARIABLE)
    scope.logarithms[str(name)] = str(logarithm)


def changed_kinds(source: Source) -> dict[str, Kind]:
    """Those of `change_type`, which acts on what comes before it too."""
    changed: dict[str, Kind] = {}
    if "change_type" not in source.text.lower():
        return changed
    for statement in split(source, lambda name: False):
        if statement.kind == "change_type":
            tree = parse(source, statement, "command")
            kinds = allow_only(
                source, parts(tree)[1], ("var", "varexo", "varexo_det", "parameters")
            )
            if len(kinds) != 1:
                raise source.error(tree, "expected one type, as in change_type(var).")
            changed |= dict.fromkeys(map(str, listed_names(tree)), KINDS[next(iter(kinds))])
    return changed
