"""What a user holds after a fit."""

import os
from collections.abc import Callable
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
from astropy.table import Table

from hiermember._catalogue.wording import printable
from hiermember._errors import InputError
from hiermember._progress import Progress
from hiermember._report.comparison import compare
from hiermember._report.page import report_html
from hiermember._report.summary import summary_html
from hiermember._runs import derived
from hiermember._runs.draws import member_lists, membership_draws, watched_rows
from hiermember._runs.explain import explain
from hiermember._runs.export.tables import export
from hiermember._runs.folder.contents import check_target, read_run, write_run
from hiermember._runs.folder.store import constant_data, inference_groups
from hiermember._runs.headlines import verdict
from hiermember._runs.inference_data import inference_data
from hiermember._runs.predictive import model_checks, predictive_check
from hiermember._runs.run import METHODS, Run, posterior_of
from hiermember._runs.to_arviz import loo, to_arviz


class Result(Run):
    """A finished fit, from ``fit``, ``sample`` or ``load``.

    Attributes
    ----------
    members : astropy Table with one row for each input row, in input order.
    posterior : the draws, as ArviZ takes them.
    summary : the contents of ``summary.json``.
    warnings : every reason found to doubt the result.
    catalogue : the measurements as they were read.
    """

    # Each of these functions takes a run first, and so serves as a method.
    compare = compare
    explain = explain
    export = export
    member_lists = member_lists
    membership_draws = membership_draws
    model_checks = model_checks
    predictive_check = predictive_check

    @cached_property
    def posterior(self) -> Any:
        """``InferenceData`` under ArviZ 0.x, and ``DataTree`` under ArviZ 1."""
        fit = posterior_of(self)
        return inference_data(inference_groups(fit) | constant_data(fit))

    def luminosity_function(self, band: str | None = None, bins: Any = None) -> Table:
        """Tabulate the member systems per magnitude in the catalogue, with credible intervals.

        The columns ``corrected`` add the members that the fit's selection function left out.
        ``band`` defaults to the reference band, and the edges ``bins`` to half magnitudes.
        """
        return derived.luminosity_function(self, band, bins)

    def sequence(self) -> Table:
        """The single-star sequence in every band, and the binary fraction along it."""
        return derived.sequence(self)

    def loo(self) -> Any:
        """PSIS-LOO as ArviZ's ``ELPDData``, which ``az.compare`` takes for runs of one table."""
        return loo(self)

    def elpd(
        self,
        *,
        folds: int = 5,
        members: bool = False,
        quick: bool = True,
        random_seed: int = 0,
        map: Callable = map,
        progress: bool | Progress = True,
    ) -> dict[str, Any]:
        """Each method's predictive density by K-fold, as ``ELPDData`` for ``az.compare``.

        The table is cut into ``folds``, and each is scored by fits of both methods to the others.
        Both get the same inputs: no positions or radial velocities, of which EM has no model.
        The refits are kept, so asking again with ``members`` costs nothing.

        Parameters
        ----------
        members : score only the sources whose held-out probability, as the mean of the two
            methods', is at least 0.5. The whole table is mostly a test of the models of the field.
        quick : False samples each refit's posterior, and takes a few times as long.
        map : a function like the builtin, to spread the refits over processes or machines.
        """
        return _study("validation").elpd(self, folds, members, quick, random_seed, map, progress)

    def to_arviz(
        self,
        *,
        method: str = "bayes",
        rows: Any = None,
        ids: Any = None,
        draws: int = 400,
        replicates: int = 100,
        random_seed: int = 0,
        progress: bool | Progress = True,
    ) -> Any:
        """A method's uncertainty as ArviZ takes it, with single stars' ``p_member``.

        Parameters
        ----------
        method : ``"bayes"`` gives the posterior, with what LOO, LOO-PIT, power-scaling and the
            predictive plots need. ``"em"`` gives a weighted bootstrap of EM, under the same names.
        rows, ids : the stars, by row numbers, a mask or a slice, or by identifier. The default is
            those that the methods dispute, and then those that either puts between 0.1 and 0.9.
        draws : the most that are kept of the posterior. A large table gets fewer.
        replicates : of the bootstrap. They are kept, so asking for other stars costs little.
        """
        if method not in METHODS:
            raise InputError(f"The method {method!r} is unknown. Choose em or bayes.")
        if not isinstance(random_seed, int | np.integer) or random_seed < 0:
            raise InputError(f"The random seed is {random_seed}. Give 0 or more.")
        chosen = watched_rows(self, rows, ids)
        if method == "bayes":
            return inference_data(to_arviz(self, chosen, draws, random_seed))
        found = _study("bootstrap").bootstrap(self, chosen, replicates, random_seed, progress)
        return inference_data({"posterior": found})

    def compare_methods(
        self,
        *,
        folds: int = 5,
        replicates: int = 100,
        random_seed: int = 0,
        progress: bool | Progress = True,
    ) -> Any:
        """Set EM against the hierarchical model with ArviZ, in one figure and one table.

        It gathers ``elpd``, both ``to_arviz``, LOO-PIT, power-scaling and ``model_checks``. The
        outcome prints as a summary, and has ``table``, ``plot()`` and ``save(folder)``.
        """
        return _study("methods").compare_methods(self, folds, replicates, random_seed, progress)

    def save(self, path: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write a run folder, which ``load`` opens. It appears whole or not at all."""
        write_run(self, check_target(path, overwrite=overwrite), report_html(self))

    def __repr__(self) -> str:
        lines = [*verdict(self.summary), *(("Warning", text) for text in self.warnings)]
        return printable("\n".join(f"{label:<18} {text}" for label, text in lines))

    def _repr_html_(self) -> str:
        return summary_html(self)


def _study(name: str) -> Any:
    """A module of ``_studies``. They fit again, and so cannot be imported before this one."""
    return import_module(f"hiermember._studies.{name}")


def load(path: str | os.PathLike) -> Result:
    """Open a run folder."""
    return Result(**vars(read_run(path)))
