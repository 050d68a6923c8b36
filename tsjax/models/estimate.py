"""What an estimator that needs no search returns."""

from typing import Any, NamedTuple

from tsjax.status import Status


class Estimate(NamedTuple):
    """Estimates from one sample, as arrays. `ts.monte_carlo` takes functions that return this.

    Attributes:
        params: A number or an array for each name. A flagged estimate keeps its numbers.
        status: A code of `ts.Status`, or your own. Anything but zero, which is OK, is a failure.
        standard_errors: For some or all of the names, if the estimator has them.
    """

    params: dict[str, Any]
    status: Any = Status.OK
    standard_errors: dict[str, Any] | None = None
