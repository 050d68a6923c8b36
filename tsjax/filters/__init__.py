"""System and data to likelihood; one algorithm a file."""

from tsjax.filters.likelihood import METHODS, Method, checked_loglik, loglik, loglik_terms

__all__ = ["METHODS", "Method", "checked_loglik", "loglik", "loglik_terms"]
