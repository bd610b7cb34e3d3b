"""The hierarchical model: its start, priors, PyMC graph, sampling and scores."""
