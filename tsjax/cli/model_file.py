"""The model that a command is given."""

from argparse import Namespace
from typing import Literal

from tsjax.models import DSGE
from tsjax.models.dsge.mod.macro import read_definitions


def read_model(options: Namespace, at: Literal["first", "estimation"]) -> DSGE:
    return DSGE.from_mod(options.model, defines=read_definitions(options.defines), at=at)
