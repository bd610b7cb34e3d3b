import numpy as np
import pytest

from hiermember._catalogue.catalogue import Catalogue, Quantity
from hiermember._em.pipeline import fit_em
from hiermember._em.settings import EMSettings
from hiermember._measurements import Measurements


def as_catalogue(names, data):
    quantities = tuple(
        Quantity(name, name, None, () if name.startswith("p") else tuple(name.split("-")))
        for name in names
    )
    n = len(data)
    return Catalogue(np.arange(n), "id", quantities, data, None, np.zeros(n, np.uint16))


@pytest.fixture(scope="session")
def make_catalogue():
    """Builds a catalogue from the quantities' names and their ``Measurements``."""
    return as_catalogue


@pytest.fixture(scope="session")
def survey():
    """A catalogue in r, i and K with gaps, its true members, and seeds among the bright ones."""
    rng = np.random.default_rng(0)
    n, n_members = 3000, 500
    member = np.arange(n) < n_members
    k = np.where(member, rng.uniform(8, 15, n), rng.normal(13, 2, n))
    colour = np.where(member, 1 + 0.2 * (k - 8) + 0.02 * (k - 8) ** 2, rng.normal(2, 0.8, n))
    k -= 0.75 * (member & (rng.random(n) < 0.2))
    motion = np.where(
        member[:, None], rng.normal([16, -40], 1, (n, 2)), rng.normal([5, -15], 20, (n, 2))
    )
    values = np.column_stack([motion, k + 1.4 * colour, k + colour, k])
    errors = np.array([0.3, 0.3, 0.03, 0.03, 0.03])
    values += errors * rng.normal(size=values.shape)
    values[rng.random(n) < 0.4, 2] = np.nan
    values[rng.random(n) < 0.05, 3] = np.nan
    values[-1] = np.nan
    seeds = member & (k < 12) & (rng.random(n) < 0.6)
    data = Measurements.independent(values, errors**2)
    return as_catalogue(("pmra", "pmdec", "r", "i", "K"), data), member, seeds


@pytest.fixture(scope="session")
def fitted(survey):
    """The survey fitted in two stages."""
    catalogue, _, seeds = survey
    settings = EMSettings(space=("K", "i-K", "r-K"), drop_bands=("r",))
    return fit_em(catalogue, seeds, settings, rng=np.random.default_rng(1))
