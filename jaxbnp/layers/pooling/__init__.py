"""Series that learn from each other: a Dirichlet process over the priors of their filters."""
