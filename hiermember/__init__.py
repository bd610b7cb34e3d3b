"""Star-cluster membership probabilities, by EM and by a hierarchical Bayesian model.

The names listed here are the public interface; modules that start with an underscore are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hiermember._errors import FitWarning, InputError
from hiermember._home import redirect_caches as _redirect_caches

if TYPE_CHECKING:
    from hiermember import plots as plots
    from hiermember._catalogue.archive.query import query as query
    from hiermember._catalogue.catalogue import Catalogue as Catalogue
    from hiermember._demo import demo_catalogue as demo_catalogue
    from hiermember._fit.api import build_model as build_model
    from hiermember._fit.api import fit as fit
    from hiermember._fit.api import sample as sample
    from hiermember._fit.find import find as find
    from hiermember._masses.api import masses as masses
    from hiermember._model.extension import add_evidence as add_evidence
    from hiermember._result import Result as Result
    from hiermember._scale.batch.fitting import batch as batch
    from hiermember._scale.folders import load as load
    from hiermember._scale.scoring import apply as apply
    from hiermember._studies.assess import assess as assess
    from hiermember._studies.features import rank_features as rank_features
    from hiermember._studies.figures import plot_study as plot_study
    from hiermember._studies.sensitivity import sensitivity as sensitivity
    from hiermember._studies.simulate import simulate as simulate
    from hiermember._studies.validation import cross_validate as cross_validate

# Each is imported on first use, so that the command line starts quickly.
_HOMES = {
    "Catalogue": "_catalogue.catalogue",
    "Result": "_result",
    "add_evidence": "_model.extension",
    "apply": "_scale.scoring",
    "assess": "_studies.assess",
    "batch": "_scale.batch.fitting",
    "build_model": "_fit.api",
    "cross_validate": "_studies.validation",
    "demo_catalogue": "_demo",
    "find": "_fit.find",
    "fit": "_fit.api",
    "load": "_scale.folders",
    "masses": "_masses.api",
    "plot_study": "_studies.figures",
    "query": "_catalogue.archive.query",
    "rank_features": "_studies.features",
    "sample": "_fit.api",
    "sensitivity": "_studies.sensitivity",
    "simulate": "_studies.simulate",
}

__all__ = ["FitWarning", "InputError", "plots"]
__all__ += list(_HOMES)

_redirect_caches()


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name == "plots":
        return import_module(f"{__name__}.plots")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
