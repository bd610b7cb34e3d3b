"""What a user holds after a fit."""

import os
from functools import cached_property
from typing import Any

from astropy.table import Table

from hiermember._catalogue.wording import printable
from hiermember._report.comparison import compare
from hiermember._report.page import report_html
from hiermember._report.summary import summary_html
from hiermember._runs import derived
from hiermember._runs.draws import member_lists, membership_draws
from hiermember._runs.explain import explain
from hiermember._runs.export.tables import export
from hiermember._runs.folder.contents import check_target, read_run, write_run
from hiermember._runs.folder.store import constant_data, inference_groups
from hiermember._runs.headlines import verdict
from hiermember._runs.inference_data import inference_data
from hiermember._runs.predictive import model_checks, predictive_check
from hiermember._runs.run import Run, posterior_of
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

    def to_arviz(self, *, random_seed: int = 0) -> Any:
        """The posterior with ``log_likelihood``, ``observed_data`` and ``posterior_predictive``.

        Their variable is ``stars``, with a row for each source that has a measurement. So that it
        fits in memory, there are at most 2,000 draws, and replicas for up to 200 of them.
        """
        return to_arviz(self, random_seed)

    def save(self, path: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write a run folder, which ``load`` opens. It appears whole or not at all."""
        write_run(self, check_target(path, overwrite=overwrite), report_html(self))

    def __repr__(self) -> str:
        lines = [*verdict(self.summary), *(("Warning", text) for text in self.warnings)]
        return printable("\n".join(f"{label:<18} {text}" for label, text in lines))

    def _repr_html_(self) -> str:
        return summary_html(self)


def load(path: str | os.PathLike) -> Result:
    """Open a run folder."""
    return Result(**vars(read_run(path)))
