"""Particle filters, in log weights."""
