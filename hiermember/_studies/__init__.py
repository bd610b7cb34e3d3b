"""Simulations and experiments built on whole fits."""
