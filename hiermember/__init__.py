"""Star-cluster membership probabilities, by EM and by a hierarchical Bayesian model."""
