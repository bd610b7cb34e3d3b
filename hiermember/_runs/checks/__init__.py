"""The parts of the predictive checks: replicas of a table, and what is measured on them."""
