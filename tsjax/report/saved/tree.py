"""Values to a JSON tree that points at arrays, and back.

What JSON lacks is an object with a "$type". Decoding calls only the makers that it is given.
"""

import datetime
import math
import os
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from tsjax.models import Model
from tsjax.models.absent import AbsentModel
from tsjax.report.groups import Groups, Variable, free_name
from tsjax.report.saved import frames
from tsjax.report.saved.container import Arrays
from tsjax.report.saved.kinds import KINDS, arguments_of, make

TYPE = "$type"
_GROUP = "result"


class UnsavableError(Exception):
    """The value is code, or of a class outside the format."""


class Encoder:
    """`groups` gains the arrays. Those that it holds already are not stored twice."""

    def __init__(self, groups: Groups, result: type) -> None:
        self.groups: Groups = groups | {_GROUP: {}}
        self._result, self.lacks_model = result, False
        # By identity. Each object is held, so that no other takes its address.
        self._seen: dict[int, tuple[Any, Any]] = {
            id(x.values): (x.values, _pointer(x.values, f"{name}/{key}"))
            for name, group in groups.items()
            for key, x in group.items()
        }

    def encode(self, value: Any, place: str) -> Any:
        """`place` names any array."""
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float):
            return value if math.isfinite(value) else {TYPE: "float", "text": str(value)}
        if id(value) in self._seen:
            return self._seen[id(value)][1]
        if isinstance(value, np.ndarray | jax.Array):
            self._seen[id(value)] = value, (node := self._array(np.asarray(value), place))
            return node
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if type(value) is datetime.date:
            return {TYPE: "date", "text": value.isoformat()}
        if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
            kind, parts = frames.take_apart(value)
            return {TYPE: kind} | self._each(parts, place)
        if isinstance(value, Mapping):
            if all(isinstance(key, str) and key != TYPE for key in value):
                return self._each(value, place)
            return {TYPE: "dict", "items": self.encode(list(map(list, value.items())), place)}
        if type(value) is list:
            return [self.encode(x, place) for x in value]
        if type(value) in (tuple, frozenset):
            items = sorted(value) if isinstance(value, frozenset) else list(value)
            return {TYPE: type(value).__name__, "items": self.encode(items, place)}
        return self._object(value, place)

    def _each(self, parts: Mapping[str, Any], place: str) -> dict[str, Any]:
        def within(key: str) -> str:
            return place if key == "values" else f"{place}.{key}".lstrip(".")

        return {str(key): self.encode(x, within(key)) for key, x in parts.items()}

    def _array(self, values: np.ndarray, place: str) -> dict[str, Any]:
        if values.dtype.kind not in "biufc":
            raise UnsavableError(f"an array of {values.dtype}")
        if values.dtype.kind == "c":
            return {TYPE: "complex"} | self._each({"real": values.real, "imag": values.imag}, place)
        if not (values.ndim and values.size):  # netCDF takes an empty axis for an unlimited one.
            entries = self.encode(values.ravel().tolist(), place)
            about = {"dtype": values.dtype.name, "shape": list(values.shape)}
            return {TYPE: "array", **about, "values": entries}
        group = self.groups[_GROUP]
        name = free_name(place, group)
        group[name] = Variable(tuple(f"{name}@{i}" for i in range(values.ndim)), values)
        return _pointer(values, f"{_GROUP}/{name}")

    def _object(self, value: Any, place: str) -> dict[str, Any]:
        """An object is given once, and afterwards by its number."""
        stored = value
        if isinstance(value, Model) and not self._can_save(value):
            stored = AbsentModel.of(value)
        self.lacks_model |= isinstance(stored, AbsentModel)
        kind, is_result = type(stored), isinstance(stored, self._result)
        is_own_result = is_result and kind.__module__.startswith("tsjax.")
        if not (is_own_result or KINDS.get(kind.__name__) is kind):
            raise UnsavableError(f"a {kind.__name__}")
        number = len(self._seen)
        self._seen[id(value)] = value, {TYPE: "same", "number": number}
        node = {TYPE: kind.__name__, "number": number}
        node["arguments"] = self._each(arguments_of(stored), place)
        if is_result:
            node["kept"] = self._each(stored._computed(self.lacks_model), place)
        return node

    def _can_save(self, model: Model) -> bool:
        if KINDS.get(type(model).__name__) is not type(model):
            return False
        try:
            Encoder({}, self._result).encode(arguments_of(model), "")
        except UnsavableError:
            return False
        return True


class Decoder:
    """`model`, if there is one, takes the place of one that the file lacks."""

    def __init__(self, arrays: Arrays, results: Mapping[str, type], model: Model | None) -> None:
        self._arrays, self._kinds, self._model = arrays, KINDS | dict(results), model
        self._made: dict[int, Any] = {}
        self.absent: AbsentModel | None = None

    def decode(self, node: Any) -> Any:
        if isinstance(node, list):
            return list(map(self.decode, node))
        if not isinstance(node, dict):
            return node
        parts = {key: self.decode(x) for key, x in node.items()}
        match kind := parts.pop(TYPE, None):
            case None:
                return parts
            case "float":
                return float(parts["text"])
            case "date":
                return datetime.date.fromisoformat(parts["text"])
            case "tuple" | "frozenset" | "dict":
                return {"tuple": tuple, "frozenset": frozenset, "dict": dict}[kind](parts["items"])
            case "array" if "at" in parts:
                return self._arrays[parts["at"]].astype(_numeric(parts["dtype"]), copy=False)
            case "array":
                return np.array(parts["values"], _numeric(parts["dtype"])).reshape(parts["shape"])
            case "complex":
                return np.stack([parts["real"], parts["imag"]], -1).view(complex)[..., 0]
            case "same":
                return self._made[parts["number"]]
            case _ if kind in frames.MAKERS:
                return frames.MAKERS[kind](**parts)
        return self._object(self._kinds[kind], **parts)

    def _object(self, kind: type, number: int, arguments: dict, kept: dict | None = None) -> Any:
        made = make(kind, arguments)
        if isinstance(made, AbsentModel):
            self.absent, made = made, made if self._model is None else self._model
        for name, value in (kept or {}).items():
            if f"_{name}" not in (*made._kept(), "_witness"):
                raise ValueError(f"{name} is not kept")
            vars(made)[f"_{name}"] = value
        self._made[number] = made
        return made


def _pointer(values: np.ndarray, path: str) -> dict[str, str]:
    return {TYPE: "array", "dtype": values.dtype.name, "at": path}


def _numeric(name: str) -> np.dtype:
    if (dtype := np.dtype(name)).kind not in "biuf":
        raise ValueError(f"{name} is not a type of number")
    return dtype
