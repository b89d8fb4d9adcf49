"""Many series, each with a fit of its own, which may learn from each other."""
