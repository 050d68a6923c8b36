"""The calls that take tables and return labelled results, always in float64."""
