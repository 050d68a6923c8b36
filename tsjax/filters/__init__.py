"""System and data to likelihood; one algorithm a file."""

from tsjax.filters.likelihood import Method, checked_loglik, loglik, loglik_terms

__all__ = ["Method", "checked_loglik", "loglik", "loglik_terms"]
