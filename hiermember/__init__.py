"""Star-cluster membership probabilities, by EM and by a hierarchical Bayesian model.

The names listed here are the public interface; modules that start with an underscore are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hiermember._errors import FitWarning, InputError

if TYPE_CHECKING:
    from hiermember._catalogue.catalogue import Catalogue as Catalogue
    from hiermember._fitting.api import build_model as build_model
    from hiermember._fitting.api import fit as fit
    from hiermember._fitting.api import sample as sample
    from hiermember._result import Result as Result
    from hiermember._result import load as load
    from hiermember._studies.demo import demo_catalogue as demo_catalogue

# Each is imported on first use, so that the command line starts quickly.
_HOMES = {
    "Catalogue": "_catalogue.catalogue",
    "Result": "_result",
    "build_model": "_fitting.api",
    "demo_catalogue": "_studies.demo",
    "fit": "_fitting.api",
    "load": "_result",
    "sample": "_fitting.api",
}

__all__ = ["FitWarning", "InputError"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
