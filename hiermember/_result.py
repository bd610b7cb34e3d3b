"""What a user holds after a fit."""

import os
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from astropy.table import Table
from scipy.special import expit

from hiermember._bayes.frame import Sources
from hiermember._catalogue.ids import rows_of
from hiermember._density.likelihood import LOG_ODDS
from hiermember._errors import InputError
from hiermember._report.page import report_html
from hiermember._results import derived
from hiermember._results.run import Run, posterior_of
from hiermember._results.run_folder import check_target, read_run, write_run
from hiermember._results.store import inference_groups
from hiermember._results.verdict import verdict

_MOST_DRAWS = 500_000_000  # draws × sources: 4 GB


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

    @cached_property
    def posterior(self) -> Any:
        """``InferenceData`` under ArviZ 0.x, and ``DataTree`` under ArviZ 1."""
        import arviz as az

        groups = inference_groups(posterior_of(self))
        if az.__version__.startswith("0."):
            return az.InferenceData(**groups)
        return xr.DataTree.from_dict(groups)

    def membership_draws(
        self, rows: Sequence[int] | np.ndarray | slice | None = None, *, ids: Any = None
    ) -> xr.DataArray:
        """Posterior draws of membership probabilities, (chain, draw, source).

        Choose sources by ``rows`` (numbers, a mask or a slice) or by ``ids``; the default is all.
        """
        fit = posterior_of(self)
        if ids is not None and rows is not None:
            raise InputError("Choose the sources by rows or by ids, not both.")
        chosen = rows_of(self.catalogue.ids, ids) if ids is not None else self._rows(rows)
        if len(chosen) * len(fit.vectors) > _MOST_DRAWS:
            raise InputError(
                f"{len(fit.vectors):,} draws of {len(chosen):,} sources would fill the memory. "
                "Choose fewer, such as rows=result.members['p_bayes'] > 0.01."
            )
        odds = fit.evaluate(Sources.of(self.catalogue).take(chosen), fit.vectors, [LOG_ODDS])
        return xr.DataArray(
            expit(odds, out=odds).reshape(*fit.shape, len(chosen)),
            dims=("chain", "draw", "source"),
            coords={
                "chain": fit.posterior.chain.values,
                "draw": fit.posterior.draw.values,
                "source": self.catalogue.ids[chosen],
            },
            name="p_member",
            attrs=fit.posterior.attrs,
        )

    def luminosity_function(self, band: str | None = None, bins: Any = None) -> Table:
        """Member systems per magnitude in the catalogue, with credible intervals.

        ``band`` defaults to the reference band, and the edges ``bins`` to half magnitudes.
        """
        return derived.luminosity_function(self, band, bins)

    def sequence(self) -> Table:
        """The single-star sequence in every band, and the binary fraction along it."""
        return derived.sequence(self)

    def save(self, path: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write a run folder, which ``load`` opens. It appears whole or not at all."""
        write_run(self, check_target(path, overwrite=overwrite), report_html(self))

    def _rows(self, rows: Any) -> np.ndarray:
        every = np.arange(len(self.catalogue))
        try:
            return every if rows is None else np.atleast_1d(every[rows])
        except IndexError:
            raise InputError(
                f"rows must be row numbers below {len(every):,}, a mask of that length or a "
                "slice. To choose by identifier, use ids=."
            ) from None

    def __repr__(self) -> str:
        lines = [*verdict(self.summary), *(("Warning", text) for text in self.warnings)]
        return "\n".join(f"{label:<18} {text}" for label, text in lines)


def load(path: str | os.PathLike) -> Result:
    """Open a run folder."""
    return Result(**vars(read_run(path)))
