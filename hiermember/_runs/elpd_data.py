"""The scores of K-fold cross-validation as ``ELPDData``, under either ArviZ."""

from typing import Any

import arviz as az
import numpy as np
import xarray as xr

from hiermember._runs.inference_data import has_old_arviz

if has_old_arviz():

    class KFold(az.ELPDData):
        """ArviZ 0.x compares only what is labelled LOO or WAIC, so these say what they are."""

        def __str__(self) -> str:
            table = super().__str__().partition("\n")[2]
            return (
                f"Computed from {self.n_folds}-fold cross-validation of {self.n_data_points:,} "
                f"sources. ArviZ 0.x has no label for that, and calls it loo.\n{table}"
            )


def elpd_data(
    pointwise: xr.DataArray, optimism: xr.DataArray, *, folds: int, draws: int, doubtful: bool
) -> Any:
    """From each source's held-out log density, and what it gains in a fit that has seen it."""
    total, p = float(pointwise.sum()), float(optimism.sum())
    error = float(np.sqrt(pointwise.size * pointwise.var()))
    about: dict[str, Any] = {"n_samples": draws, "n_data_points": pointwise.size}
    about |= {"warning": doubtful, "scale": "log", "n_folds": folds}
    if has_old_arviz():
        sums = {"elpd_loo": total, "se": error, "p_loo": p}
        entries = sums | about | {"loo_i": pointwise.rename("loo_i")}
        return KFold(data=list(entries.values()), index=list(entries))
    from arviz_stats import utils

    about |= {"elpd": total, "se": error, "p": p, "good_k": None, "elpd_i": pointwise}
    if hasattr(utils, "ELPDDataLOOKFold"):
        return utils.ELPDDataLOOKFold(p_kfold_i=optimism, **about)
    return utils.ELPDData(kind="loo_kfold", **about)  # in the first 1.x releases
