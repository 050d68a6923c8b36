"""Data files in, labelled tables out."""

from tsjax.data.read import read_data

__all__ = ["read_data"]
