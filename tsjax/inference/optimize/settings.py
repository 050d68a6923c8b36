"""The options of the search in `fit` and `posterior_mode`, for an exact or a noisy likelihood."""

from typing import NamedTuple

from tsjax.errors import TsjaxError, require_count, require_seed
from tsjax.inference.noisy import noisy_maximum
from tsjax.inference.optimize.maximum import Maximum
from tsjax.inference.optimize.search import find_maximum, with_random_starts
from tsjax.inference.progress import Progress
from tsjax.inference.target import Target


class Search(NamedTuple):
    starts: int
    seed: int
    max_evaluations: int
    n_particles: int | None

    def checked(self) -> "Search":
        require_count("max_evaluations", self.max_evaluations, least=1)
        require_count("starts", self.starts, least=1, most=1000)
        require_seed(self.seed)
        return self

    def run(self, target: Target, progress: Progress) -> tuple[Target, Maximum]:
        """The target, with any number of particles that was chosen, and its maximum."""
        if target.is_noisy:
            if self.starts > 1:
                raise TsjaxError("A particle likelihood has one search. For another, give start=.")
            return noisy_maximum(target, self.n_particles is None, self.max_evaluations, progress)
        points = target.firsts
        if self.starts > 1:
            points = with_random_starts(target, self.starts - 1, self.seed)
        return target, find_maximum(target, points, self.max_evaluations, progress)
