"""How a model enters a program, so that a new calibration needs no new one."""

import dataclasses
from typing import TYPE_CHECKING, Any

import jax

if TYPE_CHECKING:
    from tsjax.models.model import Model


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Blueprint:
    """A model as a pytree. Programs are compiled for its structure, and take its numbers as data.

    Attributes:
        structure: A model that builds the same systems. What it lacks, such as the calibration, is
            really gone, so that no program can depend on it unnoticed.
        numbers: The arrays that follow from the calibration, and that building a system needs.
    """

    structure: "Model" = dataclasses.field(metadata={"static": True})
    numbers: Any = None

    @property
    def model(self) -> "Model":
        """To build systems with, inside a program."""
        return self.structure._with_numbers(self.numbers)
