"""The `tsjax` command."""
