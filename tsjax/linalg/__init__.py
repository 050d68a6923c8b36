"""Matrix equations, each with a capped loop, a status and an implicit derivative."""

from tsjax.linalg.quadratic import QuadraticSolution, solve_quadratic
from tsjax.linalg.riccati import solve_riccati
from tsjax.linalg.stein import solve_lyapunov, solve_stein

__all__ = [
    "QuadraticSolution",
    "solve_lyapunov",
    "solve_quadratic",
    "solve_riccati",
    "solve_stein",
]
