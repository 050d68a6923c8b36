"""Data files in, labelled tables out."""

from tsjax.data.calendar import join_frequencies
from tsjax.data.read import read_data

__all__ = ["join_frequencies", "read_data"]
