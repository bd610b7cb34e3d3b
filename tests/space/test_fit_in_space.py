"""A sphere whose truth is known, from the fit to all that is made of it."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table
from matplotlib import pyplot as plt

import hiermember as hm
from hiermember import _demo
from hiermember._model.generate import members_within_cuts
from hiermember._model.sources import Sources
from hiermember._model.stars import lay_out
from hiermember._model.terms.space import Space
from hiermember._model.terms.tails import Tails
from hiermember._report.figures import figures

pytestmark = pytest.mark.filterwarnings("ignore::hiermember.FitWarning")


@pytest.fixture(scope="module")
def result(sphere, fit_in_space):
    return fit_in_space(sphere)


def holds(parameter, truth):
    return abs(parameter["mean"] - truth) < 3 * parameter["sd"]


def test_the_tails_are_found_and_counted(result, sphere):
    members, parameters, tail = result.members, result.summary["parameters"], sphere["true_tail"]
    picked = members["p_bayes"] >= 0.5
    assert result.summary["tails"]["found"] and picked[tail].mean() > 0.85
    assert np.sum(picked & ~sphere["true_member"]) < 0.1 * tail.sum()
    assert holds(parameters["n_tail"], tail.sum())
    assert np.mean((members["p_tail"] > 0.5)[picked] == tail[picked]) > 0.92
    assert all(holds(parameters[x], 0) for x in ("expansion", "rotation_x", "rotation_z"))
    assert holds(parameters["mean_pmra"], 19.9) and holds(parameters["mean_parallax"], 1000 / 136)
    assert "In tails or corona" in str(result)


def test_distances_hold_the_truth_and_beat_the_parallaxes(result, sphere):
    rows = sphere["true_member"] & (result.members["p_bayes"] >= 0.5)
    members, stars = result.members[rows], sphere[rows]
    errors = members["distance"].value - stars["true_distance"].value
    assert 0.82 < np.mean(abs(errors) < 1.645 * members["distance_sd"].value) < 0.97
    assert errors.std() < np.std(1000 / stars["parallax"].value - stars["true_distance"].value)
    place = SkyCoord(stars["ra"], stars["dec"], members["distance"]).galactic.cartesian.xyz
    np.testing.assert_allclose([members[x] for x in "xyz"], place.to_value(u.pc), atol=0.01)


def test_the_draws_follow_the_density(result, likelihood_of):
    """The slopes of the members' density, in standard errors, are 0 only if they do."""
    frame, rng = result.bayes.frame, np.random.default_rng(0)
    frame = replace(frame, zones=None)
    named = result.bayes.frame.layout.unpack(result.bayes.mean)
    named = {k: x for k, x in named.items() if k != "field_log_weights"}
    assumed = frame.layout.pack(named | {"member_fraction": 1 - 1e-12})
    real = Sources.of(result.catalogue)
    lenders = frame.lenders(real, result.probabilities["p_bayes"], rng)

    def largest(names, **changes):
        vector = frame.layout.pack(named | changes)
        drawn = members_within_cuts(frame, vector, 6000, rng, lambda x: lenders.like(x, rng))
        batches = (drawn.take(slice(i, None, 30)) for i in range(30))
        laid_out = (lay_out(frame, x, assumed, tolerance=1e-6) for x in batches)
        slopes = np.array([likelihood_of(frame, x)(assumed)[1] for x in laid_out])
        found = frame.layout.unpack(slopes.mean(0) / (slopes.std(0) / 30**0.5 + 1e-9))
        return max(np.abs(found[name]).max() for name in names)

    assert 0 < largest([*Space.free, *Tails.free, "curve", "width"]) < 4.5
    assert largest(Space.free, rotation=named["rotation"] + 0.03) > 4.5
    assert largest(Tails.free, tail_width=1.2 * named["tail_width"]) > 4.5


def test_it_is_saved_applied_explained_and_exported(result, sphere, tmp_path, no_report):
    result.save(tmp_path / "run")
    opened, columns = hm.load(tmp_path / "run"), ["p_bayes", "distance", "x", "p_tail"]
    hm.apply(opened, sphere, tmp_path / "scored.parquet", progress=False)
    likely = result.members["p_bayes"] > 0.01
    for table in (opened.members, Table.read(tmp_path / "scored.parquet")):
        for name in columns:
            np.testing.assert_allclose(table[name][likely], result.members[name][likely], atol=2e-3)
    with pytest.raises(hm.InputError, match="no positions"):
        hm.apply(opened, sphere[sphere.colnames[3:]], tmp_path / "other.csv", progress=False)

    row = np.nanargmin(abs(result.members["p_bayes"] - 0.7))
    terms = opened.explain(sphere["source_id"][row])
    assert terms["term"].tolist() == ["prior", "position", "motion", "photometry", "total"]
    assert terms["probability"][-1] == pytest.approx(result.members["p_bayes"][row], abs=0.01)
    for format in ("fits", "vot", "mrt"):
        opened.export(tmp_path / f"members.{format}", threshold=0.5)
    assert Table.read(tmp_path / "members.vot")["distance"].unit == u.pc
    opened.export(tmp_path / "parameters.tex", what="parameters")
    assert r"N_{\rm tail}" in (tmp_path / "parameters.tex").read_text()


def test_a_simulation_fills_the_same_sphere(result, sphere):
    drawn = hm.simulate(result)
    centre = SkyCoord(*_demo._CENTRE * u.deg, 136 * u.pc)
    radii = [
        SkyCoord(x["ra"], x["dec"], 1000 / x["parallax"].value * u.pc).separation_3d(centre).pc
        for x in (sphere, drawn)
    ]
    for label, spread in ((False, 0.08), (True, 0.4)):
        real, simulated = (
            x[t["true_member"] == label] for x, t in zip(radii, (sphere, drawn), strict=True)
        )
        levels = [0.25, 0.85]
        np.testing.assert_allclose(
            np.quantile(simulated, levels), np.quantile(real, levels), spread
        )


def test_the_checks_pass_and_fail_for_tails_that_point_elsewhere(result):
    checks = result.model_checks(draws=100)
    assert {"radius", "angle"} <= set(checks["check"]) and checks["passed"].all()
    turns = result.bayes.posterior["tail_turns"]
    turned = result.bayes.posterior.assign(tail_turns=turns - 0.5 * (turns.link == 0))
    wrong = replace(result, bayes=replace(result.bayes, posterior=turned))
    assert wrong.predictive_check("angle", draws=100).meta["tail_probability"] < 0.02


def test_the_map_shows_the_members_and_joins_the_report(result):
    members = result.members[result.members["p_bayes"] >= 0.5]
    for ax, plane in zip(hm.plots.galactic_map(result).axes, ("xy", "xz", "yz"), strict=False):
        shown = np.sort(ax.collections[0].get_offsets().T)
        np.testing.assert_allclose(shown, np.sort([members[x] for x in plane]))
    assert "In space: XY" in [title for _, title, _ in figures(result)]
    counts = result.luminosity_function()
    assert counts["mean"] @ (counts["faint"] - counts["bright"]) == pytest.approx(len(members), 0.1)
    plt.close("all")


def test_masses_are_given_for_the_core_and_the_tails(result, sphere):
    mass = np.geomspace(0.05, 3.4, 60)
    g, colour = _demo._ABSOLUTE(np.log10(mass)).T
    rp = g - colour * (0.62 - 0.065 * colour)
    stars = {"Mini": mass, "logL": 0.4 * (4.7 - g), "logTe": 3.95 - 0.25 * np.sqrt(colour + 0.1)}
    stars |= {"Gmag": g, "G_BPmag": rp + colour, "G_RPmag": rp, "logAge": 8 + 0 * g, "MH": 0 * g}
    found = hm.masses(result, Table(stars), a_v=0, progress=False)
    parameters = found.summary["parameters"]
    assert parameters["tail_mass"]["median"] / parameters["total_mass"]["median"] == pytest.approx(
        0.4, abs=0.12
    )
    assert holds(parameters["distance"], 136) and {"core_mass_slope", "tail_mass_slope"} <= {
        *parameters
    }
    # At the cluster's own distance, these stars' masses would be wrong by a tenth.
    far = sphere["true_tail"] & ~sphere["true_binary"] & (abs(sphere["true_distance"] - 136) > 15)
    absolute = sphere["phot_g_mean_mag"].value - 5 * np.log10(sphere["true_distance"].value / 10)
    errors = found.stars["mass"].value / np.interp(-absolute, -g, mass) - 1
    assert far.sum() > 10 and np.nanmedian(abs(errors[far])) < 0.03


@pytest.mark.lengthy
def test_a_cluster_without_tails_is_said_to_have_none(fit_in_space):
    table = hm.demo_catalogue(150, 2500, tail_fraction=0, random_seed=2)
    result = fit_in_space(table)
    assert not result.summary["tails"]["found"] and "none was found" in str(result)
    assert result.summary["parameters"]["n_tail"]["q95"] == 0
    assert np.sum((result.members["p_bayes"] >= 0.5) != table["true_member"]) <= 2


def test_what_shows_no_depth_is_refused(fit_in_space):
    table = hm.demo_catalogue(100, 300)
    with pytest.raises(hm.InputError, match=r"needs parallaxes.*--profile king"):
        fit_in_space(table, parallax=False)
    # Eight times as far, and as large in parsecs.
    rng = np.random.default_rng(0)
    table["parallax"] = rng.normal(table["parallax"] / 8, table["parallax_error"]) * u.mas
    for name, centre in zip(("ra", "dec"), _demo._CENTRE, strict=True):
        table[name] = (centre + (table[name].value - centre) / 8) * u.deg
    with pytest.raises(hm.InputError, match=r"too far.*--profile king"):
        fit_in_space(table)


def test_a_wide_table_fitted_on_the_sky_gets_a_note(sphere, result):
    def notes(table):
        with warnings.catch_warnings(action="ignore"):
            fit = hm.fit(table, "seed", method="bayes", quick=True, progress=False)
        return " ".join(fit.summary["notes"])

    assert "--profile 3d" in notes(sphere)
    assert "--profile 3d" not in notes(hm.demo_catalogue(100, 300)) + str(result.summary["notes"])
