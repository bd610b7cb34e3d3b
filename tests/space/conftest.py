import warnings

import pytest

import hiermember as hm


@pytest.fixture(scope="session")
def sphere():
    """It is cut in magnitude, so that the far tail has fewer stars than the near one."""
    table = hm.demo_catalogue(260, 2500, tail_fraction=0.4, random_seed=1)
    return table[table["phot_g_mean_mag"] < 16]


@pytest.fixture(scope="session")
def fit_in_space():
    def fit(table, **options):
        options = {"method": "bayes", "quick": True, "parallax_zero_point": 0} | options
        with warnings.catch_warnings(action="ignore", category=hm.FitWarning):
            return hm.fit(table, "seed", profile="3d", progress=False, **options)

    return fit
