"""Estimation by moment conditions: observed, simulated, theoretical, or of impulse responses."""
