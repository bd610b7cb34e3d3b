"""The form of the default priors: a Gaussian in the variable, its log or its log odds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from scipy.special import expit, logit

from hiermember._model.fixed.curve import Curve
from hiermember._model.settings import PriorSettings

if TYPE_CHECKING:
    from hiermember._model.frame import Frame

Link = Literal["identity", "log", "logit"]
LINKS: tuple[Link, ...] = "identity", "log", "logit"


class Prior(NamedTuple):
    """link(variable) ~ Normal(mu, sigma)."""

    link: Link
    mu: Any
    sigma: Any

    @property
    def median(self) -> np.ndarray:
        """The median of the variable itself."""
        return self.from_link(self.mu)

    def to_link(self, value: Any) -> np.ndarray:
        """A value of the variable, on the scale on which this prior is Gaussian."""
        return np.asarray(
            {"identity": np.positive, "log": np.log, "logit": logit}[self.link](value)
        )

    def from_link(self, value: Any) -> np.ndarray:
        """The inverse of ``to_link``."""
        return np.asarray(
            {"identity": np.positive, "log": np.exp, "logit": expit}[self.link](value)
        )

    def shaped(self, shape: tuple[int, ...]) -> Prior:
        """The same for each entry of a variable of this shape."""
        mu, sigma = (np.array(np.broadcast_to(x, shape), float) for x in (self.mu, self.sigma))
        return Prior(self.link, mu, sigma)

    def around(self, median: Any, sigma: Any) -> Prior:
        """Another of the same kind and shape."""
        return Prior(self.link, self.to_link(median), sigma).shaped(np.shape(self.mu))


def normal(mean: Any, sigma: Any) -> Prior:
    """A Gaussian prior."""
    return Prior("identity", mean, sigma)


@np.errstate(divide="ignore")  # a guess is 0 if a user fixed the variable there
def log_normal(median: Any, sigma: Any) -> Prior:
    """A prior for a positive variable, with ``sigma`` in its natural log."""
    return Prior("log", np.log(median), sigma)


def logit_normal(median: Any, sigma: Any) -> Prior:
    """A prior for a fraction, with ``sigma`` in its log odds."""
    return Prior("logit", logit(median), sigma)


class Start(NamedTuple):
    """What a model holds fixed, the values to set out from, and the priors of its variables.

    ``guess`` has the scales that differ between clusters by orders of magnitude.
    """

    frame: Frame
    curve: Curve
    guess: Mapping[str, Any]
    settings: PriorSettings
    values: Mapping[str, Any] = {}
    priors: Mapping[str, Prior] = {}
