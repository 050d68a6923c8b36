"""The functions of the model language, as expressions."""

import math
from collections.abc import Callable
from functools import partial

from tsjax.models.dsge.expressions import Expression, apply, normal_density

COMPARISONS = {
    "==": "equal",
    "!=": "not_equal",
    "<": "less",
    "<=": "less_equal",
    ">": "greater",
    ">=": "greater_equal",
}


def _standardized(x: Expression, mean: Expression = 0.0, std: Expression = 1.0) -> Expression:
    return apply("divide", apply("subtract", x, mean), std)


def _normal_cdf(*arguments: Expression) -> Expression:
    return apply("ndtr", _standardized(*arguments))


def _normal_pdf(x: Expression, mean: Expression = 0.0, std: Expression = 1.0) -> Expression:
    return apply("divide", normal_density(_standardized(x, mean, std)), std)


def _normal_quantile(p: Expression, mean: Expression = 0.0, std: Expression = 1.0) -> Expression:
    return apply("add", mean, apply("multiply", std, apply("ndtri", p)))


_PLAIN = {name: name for name in ("abs", "cbrt", "erf", "exp", "log", "sign", "sqrt")} | {
    "ln": "log"
}
for _name in ("cos", "cosh", "sin", "sinh", "tan", "tanh"):
    _PLAIN |= {_name: _name, f"a{_name}": f"arc{_name}"}

# Each with the numbers of arguments that it takes.
FUNCTIONS: dict[str, tuple[Callable[..., Expression], tuple[int, ...]]] = {
    **{name: (partial(apply, operation), (1,)) for name, operation in _PLAIN.items()},
    "erfc": (
        lambda x: apply("multiply", 2.0, _normal_cdf(apply("multiply", -math.sqrt(2), x))),
        (1,),
    ),
    "log10": (lambda x: apply("divide", apply("log", x), math.log(10)), (1,)),
    "logncdf": (lambda x, *rest: _normal_cdf(apply("log", x), *rest), (1, 3)),
    "max": (partial(apply, "maximum"), (2,)),
    "min": (partial(apply, "minimum"), (2,)),
    "normcdf": (_normal_cdf, (1, 3)),
    "norminv": (_normal_quantile, (1, 3)),
    "normpdf": (_normal_pdf, (1, 3)),
}
