"""What stands in for a model whose code a saved result doesn't hold."""

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

from tsjax.errors import ModelError
from tsjax.models.joint_prior import AnyPrior
from tsjax.models.matrix_constraints import Region
from tsjax.models.model import Constraint, Model
from tsjax.models.parameters import Parameters

_NEEDED = (
    "This needs the model, which has Python code of your own and so is not in the saved file. "
    "Make it again, and call ts.load(path, model=model)."
)


class _LackingError(ModelError, AttributeError):
    """An error to the user, and a plain no to `hasattr`."""


class AbsentModel(Model):
    """It knows the names, priors and constraints, and refuses whatever needs the system."""

    def __init__(
        self,
        family: str,
        parameters: Parameters,
        priors: Mapping[str, AnyPrior],
        constraints: Mapping[str, Constraint],
        fixed: Sequence[str],
        names: Mapping[str, Any],
        presample: int,
    ) -> None:
        super().__init__(
            _refuse,
            parameters.values,
            priors=priors,
            constraints=constraints,
            fixed=fixed,
            labels=parameters.axes,
            **names,
        )
        self._name, self._parameters, self._presample = family, parameters, presample

    @classmethod
    def of(cls, model: Model) -> "AbsentModel":
        constraints = {
            name: x for name, x in model.constraints.items() if not isinstance(x, Region)
        }
        kinds = "observables", "regressors", "states", "shocks"
        names = {kind: getattr(model, kind) for kind in kinds}
        known = model._parameters, model.priors, constraints, model.fixed
        return cls(model._family, *known, names, model._presample)

    @property
    def _family(self) -> str:
        return self._name

    def __getattr__(self, name: str) -> Any:
        raise _LackingError(_NEEDED)


def _refuse(*_: Any) -> NoReturn:
    raise ModelError(_NEEDED)
