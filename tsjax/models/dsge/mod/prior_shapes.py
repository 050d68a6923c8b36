"""A prior as `estimated_params` states it: shape, mean, std [, third [, fourth [, scale]]].

The scale only tunes Dynare's proposals, and changes no posterior.
"""

import math

from lark import Tree

from tsjax.errors import ModelError, suggest
from tsjax.models import priors
from tsjax.models.constraints import Interval
from tsjax.models.dsge.mod.scope import Scope

_SHAPES: dict[str, type] = {
    "beta_pdf": priors.Beta,
    "gamma_pdf": priors.Gamma,
    "inv_gamma_pdf": priors.InverseGamma1,
    "inv_gamma1_pdf": priors.InverseGamma1,
    "inv_gamma2_pdf": priors.InverseGamma2,
    "normal_pdf": priors.Normal,
    "uniform_pdf": priors.Uniform,
    "weibull_pdf": priors.Weibull,
}


def shape_named(scope: Scope, field: Tree | None) -> str | None:
    """The prior shape that a field names, if it names one."""
    if field is None or field.data != "name" or field.children[0] in scope.declarations:
        return None
    word = str(field.children[0]).lower()
    if word not in _SHAPES and (word.endswith("pdf") or f"{word}_pdf" in _SHAPES):
        advice = f"{suggest(word, _SHAPES)} Choose from: {', '.join(_SHAPES)}."
        raise scope.source.error(field, f"unknown or unsupported prior '{word}'.{advice}")
    return word if word in _SHAPES else None


def read_prior(
    scope: Scope, field: Tree, numbers: list[float | None]
) -> tuple[priors.Prior, Interval]:
    """The prior whose shape `field` names, and where it is cut off. None is an empty field."""
    shape = str(shape_named(scope, field))
    mean, std, third, fourth = [*numbers, None, None][:4]
    ends = {end: x for end, x in (("lower", third), ("upper", fourth)) if x is not None}
    if shape != "uniform_pdf" and (mean is None or std is None):
        raise scope.source.error(field, f"{shape} needs a mean and a standard deviation.")
    try:
        support, cut, notices = _use_of_ends(shape, ends)
        prior = _SHAPES[shape](mean, std, **support)
    except ModelError as error:
        raise scope.source.error(field, str(error)) from None
    except (ArithmeticError, RuntimeError, ValueError):
        message = "this prior is too extreme to compute. Rescale it."
        raise scope.source.error(field, message) from None
    for notice in notices:
        scope.source.warn(field, notice)
    return prior, cut


def _use_of_ends(
    shape: str, ends: dict[str, float]
) -> tuple[dict[str, float], Interval, list[str]]:
    """What the third and fourth parameters come to: the support, a cut, and what to tell."""
    if shape == "beta_pdf" or (shape == "uniform_pdf" and len(ends) != 1):
        return ends, Interval(), []
    if shape == "uniform_pdf":
        notice = (
            f"as in Dynare, this uniform_pdf follows its mean and standard deviation, and its "
            f"{next(iter(ends))} bound alone has no effect. For bounds, give both and no moments."
        )
        return {}, Interval(), [notice]
    if shape == "normal_pdf":
        cut = Interval(**ends)
        notice = f"this normal_pdf is cut off outside {cut}, as in Dynare 6. Dynare 5 ignores that."
        return {}, cut, [notice] * (cut != Interval())
    shift, notices = ends.get("lower", 0.0), []
    if shift and shape.startswith("inv_gamma"):
        notices.append(
            f"the mean of this shifted {shape} is the parameter's, as in Dynare 6. Dynare 5 adds "
            f"the shift of {shift:g} to it; for that, add it here."
        )
    if shift and shape == "weibull_pdf":
        notices.append(
            "Dynare 5.3 leaves the shift out of a Weibull's density; tsjax doesn't. For Dynare's "
            "numbers, drop the shift."
        )
    if ends.get("upper", math.inf) < math.inf:
        notices.append(
            f"as in Dynare, the fourth parameter of {shape} has no effect. For an upper bound, "
            "write name, start, lower, upper before the shape."
        )
    return {"lower": shift}, Interval(), notices
