"""The model that a command is given."""

import json
from argparse import Namespace
from typing import Literal

from tsjax.models import DSGE


def read_model(options: Namespace, at: Literal["first", "estimation"]) -> DSGE:
    defines = {}
    for definition in options.defines:
        name, _, text = definition.partition("=")
        try:
            defines[name.strip()] = json.loads(text or "1")
        except ValueError:
            defines[name.strip()] = text
    return DSGE.from_mod(options.model, defines=defines, at=at)
