"""What a model file's `stoch_simul` and `estimation` commands ask for, under Dynare's names."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from tsjax.errors import TsjaxError, require_choice, require_count, require_flags


@dataclasses.dataclass(frozen=True)
class _Options:
    """`places` says where in a file each option was given."""

    order: int = 1
    loglinear: bool = False
    irf: int = 40
    variables: tuple[str, ...] = ()
    places: Mapping[str, str] = dataclasses.field(default_factory=dict, repr=False, compare=False)

    def __post_init__(self) -> None:
        require_count("order", self.order, least=1, most=99)
        require_count("irf", self.irf, least=0, most=100_000)
        require_flags(loglinear=self.loglinear)

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in dataclasses.fields(cls) if field.name != "places"]

    def changed(self, changes: Mapping[str, Any] | None) -> Self:
        changes = {} if changes is None else changes
        if not isinstance(changes, Mapping):
            raise TsjaxError(f"Give options as a dict, such as {{'order': 1}}, not {changes!r}.")
        for name in changes:
            require_choice("option", name, self.names())
        places = {name: place for name, place in self.places.items() if name not in changes}
        return dataclasses.replace(self, **changes, places=places)

    def complaint(self, name: str, message: str) -> str:
        """A message about an option, after its place if it has one."""
        return f"{self.places[name]}: {message}" if name in self.places else message


@dataclasses.dataclass(frozen=True)
class StochSimul(_Options):
    """`variables` are those to report, and `bandpass_filter` the shortest and longest period."""

    ar: int = 5
    hp_filter: float | None = None
    bandpass_filter: tuple[float, float] | None = None
    one_sided_hp_filter: float | None = None
    relative_irf: bool = False
    pruning: bool = False
    qz_criterium: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("ar", self.ar, least=0, most=1000)
        require_flags(relative_irf=self.relative_irf, pruning=self.pruning)
        _require_criterium(self.qz_criterium)


@dataclasses.dataclass(frozen=True)
class Estimation(_Options):
    """Without `lik_init`, the start is diffuse if the model has unit roots, else stationary.

    `mode_compute` is False if the file asks for no search.
    """

    datafile: str | Path | None = None
    xls_sheet: str | None = None
    xls_range: str | None = None
    first_obs: int = 1
    nobs: int | None = None
    presample: int = 0
    prefilter: bool = False
    logdata: bool = False
    lik_init: int | None = None
    diffuse_filter: bool = False
    mh_replic: int | None = None
    mh_nblocks: int | None = None
    mh_drop: float = 0.5
    conditional_likelihood: bool = False
    qz_criterium: float | None = None
    mode_compute: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("first_obs", self.first_obs, least=1)
        require_count("presample", self.presample, least=0)
        require_flags(
            prefilter=self.prefilter, logdata=self.logdata, diffuse_filter=self.diffuse_filter
        )
        require_flags(
            conditional_likelihood=self.conditional_likelihood, mode_compute=self.mode_compute
        )
        _require_criterium(self.qz_criterium)
        for name, least in (("nobs", 1), ("mh_replic", 0), ("mh_nblocks", 1)):
            if (value := getattr(self, name)) is not None:
                require_count(name, value, least=least, most=10**9)
        if self.lik_init not in (None, 1, 2, 3, 4):
            raise TsjaxError(
                f"lik_init={self.lik_init!r} is not supported. Use 1 (stationary), 2 (wide), "
                "3 (diffuse) or 4 (the filter's steady state)."
            )
        if not (isinstance(self.mh_drop, numbers.Real) and 0 <= float(self.mh_drop) < 1):
            raise TsjaxError(f"mh_drop must be at least 0 and below 1, not {self.mh_drop!r}.")

    @property
    def start(self) -> int | None:
        """`lik_init`, which `diffuse_filter` overrides."""
        return 3 if self.diffuse_filter else self.lik_init


def _require_criterium(value: object) -> None:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if value is not None and not (is_number and 0 < value < math.inf):  # type: ignore[operator]
        raise TsjaxError(f"qz_criterium must be a positive number, not {value!r}.")
