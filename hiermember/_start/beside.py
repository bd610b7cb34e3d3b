"""A trial beside other clusters, each as sharp as its own fit if it disputes any stars.

A cluster that is known only roughly would lose every shared star to the one that is fitted in
full, whichever that is, and the star would count in both.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hiermember._catalogue.catalogue import Catalogue
from hiermember._kernels.mixture import fit_mixture, initial_mixture
from hiermember._measurements import Measurements
from hiermember._model.fixed.known import LEAST_SEEDS, KnownCluster, sky_profile
from hiermember._model.fixed.maps import deproject
from hiermember._model.generate import members_within_cuts
from hiermember._start.growth import fit_trial, settle
from hiermember._start.loose import Priors
from hiermember._start.trial import Trial

_LEAST_DISPUTED = 1.0  # expected stars
_MOST_FITTED = 3
_DRAWS, _GAUSSIANS = 5000, 32


def fit_beside(
    catalogue: Catalogue,
    seeds: np.ndarray,
    others: Sequence[np.ndarray],
    priors: Priors,
    rng: np.random.Generator,
) -> Trial:
    """The cluster of ``seeds``, with those of the ``others`` in its field. All are (n,) bool."""
    trial = fit_trial(catalogue, seeds, priors, rng, others)
    if not trial.known:
        return trial
    known, disputed = list(trial.known), trial.claims() @ (trial.weights * trial.member)
    closest = [i for i in np.argsort(-disputed)[:_MOST_FITTED] if disputed[i] > _LEAST_DISPUTED]
    for i in closest:
        theirs = np.bincount(known[i].seeds, minlength=len(catalogue)) > 0
        own = fit_trial(catalogue, theirs, priors, rng, [seeds, *others])
        if own.n_members >= LEAST_SEEDS and own.member[theirs[own.sources.rows]].mean() > 0.5:
            known[i] = _as_fitted(known[i], own, trial, rng)
    return settle(replace(trial, known=tuple(known))) if closest else trial


def _as_fitted(
    cluster: KnownCluster, own: Trial, host: Trial, rng: np.random.Generator
) -> KnownCluster:
    """With the shape and the count of its ``own`` trial, on the map of the ``host``."""
    frame, *_, vector = own.loose()
    drawn = members_within_cuts(frame, vector, _DRAWS, rng).data.values[:, frame.n_axes :]
    exact = Measurements.independent(drawn, 1e-6)
    photometry, _ = fit_mixture(exact, initial_mixture(exact, _GAUSSIANS, rng), max_steps=60)
    likely = own.member > 0.02
    motions = own.sources.data.take(likely).select(range(frame.n_axes))
    weights = (own.weights * own.member)[likely]
    astrometry, _ = fit_mixture(motions, cluster.astrometry, weights=weights, max_steps=40)
    profile = cluster.profile
    if frame.sky and host.sky and host.sources.sky is not None:
        values = frame.layout.unpack(vector)
        centre = deproject(values["sky_centre"], frame.sky.origin)
        shape = float(values["core_radius"]), float(values["profile_slope"])
        profile = sky_profile(host.sources.sky, host.sky.origin, centre, *shape)
    return KnownCluster(cluster.seeds, astrometry, photometry, own.n_members, profile, fixed=True)
