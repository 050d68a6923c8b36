"""Published Monte Carlo studies, rerun. See docs/studies.md."""
