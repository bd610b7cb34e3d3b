"""The terms of the model: a file for each, with its priors, its log density and its draw."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    """A term's file is imported where it is listed."""
    if name.startswith("_"):
        raise AttributeError(name)
    return import_module(f"{__name__}.{name}")
