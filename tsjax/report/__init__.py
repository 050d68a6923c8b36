"""Labelled tables, diagnostics, plots and progress displays."""
