"""ArviZ's own checks of what ``to_arviz`` gives, whose names and arguments differ by version."""

from collections.abc import Sequence
from typing import Any

import arviz as az
import numpy as np
import xarray as xr

from hiermember._runs.inference_data import has_old_arviz, inference_data

SENSITIVE = 0.05  # from which Kallioinen et al. (2024) take a prior to matter
_SHIFTS = 19  # so that chance passes them all one time in twenty


def loo_pit(data: Any, names: Sequence[str]) -> dict[str, np.ndarray]:
    """For each quantity, where each source lies in its prediction without it, from 0 to 1."""
    if not has_old_arviz():
        options: Any = {"var_names": list(names)}
        found = az.loo_pit(data, **options)
        return {name: found[name].values for name in names}
    # The weights are the slow part, and all quantities share them.
    weights = az.psislw(-data.log_likelihood["stars"].stack(__sample__=("chain", "draw")))[0]
    return {
        name: az.loo_pit(
            y=data.observed_data[name].values,
            y_hat=data.posterior_predictive[name].stack(__sample__=("chain", "draw")).values,
            log_weights=weights.sel(source=data.observed_data[f"{name}_source"].values).values,
        )
        for name in names
    }


def prior_sensitivity(
    posterior: xr.Dataset, log_prior: xr.Dataset
) -> tuple[xr.Dataset, xr.Dataset]:
    """How far each variable's distribution moves as the priors are raised to a power.

    It also gives the most that chance moves each. The log prior sums a hundred terms or more, whose
    scatter alone can pass ``SENSITIVE``. Shifted along the chains, it has only that scatter.
    """
    power_scaled = getattr(az, "psens" if has_old_arviz() else "psense")
    total = log_prior.to_dataarray().sum("variable").to_dataset(name="all")

    def moved(shift: int) -> xr.Dataset:
        groups = {"posterior": posterior, "log_prior": total.roll(draw=shift)}
        found = power_scaled(inference_data(groups))
        return found.to_dataset() if isinstance(found, xr.DataTree) else found

    shifts = np.linspace(0, posterior.sizes["draw"], _SHIFTS + 2)[1:-1].round().astype(int)
    return moved(0), xr.concat([moved(x) for x in shifts], "shift").max("shift")
