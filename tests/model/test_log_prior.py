import numpy as np
import pymc as pm
import pytensor


def test_log_prior_is_pymc_s_for_default_and_for_a_user_s_priors(build, sample_quickly):
    model = build(profile="king", priors={"halo_fraction": pm.Beta.dist(2, 8)})
    with model:
        pm.Normal("level", model["depth"], 2.0, shape=2)
    data = sample_quickly(model).posterior.isel(draw=slice(2))
    ours = {name: x.values for name, x in data.log_prior.data_vars.items()}
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        theirs = pm.stats.compute_log_prior(
            data, model=model, extend_inferencedata=False, progressbar=False
        )
    assert {*theirs.data_vars} - {*ours} == {"density_steps"}
    for name, x in ours.items():
        np.testing.assert_allclose(x, theirs[name].values.reshape(*x.shape, -1).sum(axis=2), 1e-6)
