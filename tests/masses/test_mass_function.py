from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from hiermember import InputError
from hiermember._masses import completeness
from hiermember._masses.mass_function import STEP_EDGES, STEPS, Counts
from hiermember._runs.place import near_edge_on_the_sky

LOW, HIGH = STEP_EDGES[480], STEP_EDGES[800]  # log masses over 0.5 suns: about 0.8 to 3.7 suns


def counts_of(clusters, low=LOW, high=HIGH):
    """Of arrays of log masses of single stars, all counted from ``low`` to ``high``."""
    width, mass = np.diff(STEP_EDGES), 0.5 * np.exp(STEPS)
    steps = width * (low < STEPS) * (high > STEPS), width * mass * (mass > 0.08) * (low > STEPS)
    counts, sums = (np.array([[0, f(x)] for x in clusters]) for f in (len, np.sum))
    total = np.array([0.5 * np.exp(x).sum() for x in clusters])
    exposure, unseen = (np.tile(x, (len(clusters), 1)) for x in steps)
    return Counts(counts, sums, exposure, unseen, total, total, None, None)


def power_law(slope, low=LOW, high=HIGH):
    """SciPy's distribution of log mass."""
    return stats.truncexpon((high - low) * (slope - 1), low, 1 / (slope - 1))


def completeness_of(run, band, given):
    return completeness.completeness_of(run, band, run.members["p_bayes"].value, given)


def test_drawn_slope_is_the_even_mixture_of_each_clusters_exact_posterior():
    rng, slopes = np.random.default_rng(2), np.linspace(1.01, 5, 800)
    sizes = np.linspace(150, 250, 2000).astype(int)
    every = power_law(2.6).rvs(150, random_state=rng)
    # The lists differ in how many light stars they hold, as doubtful members make them.
    light = power_law(3.2).rvs(100, random_state=rng)
    clusters = [np.r_[every, light[: n - 150]] for n in sizes]
    each = power_law(slopes[:, None]).logpdf(np.r_[every, light]).cumsum(axis=1)[:, sizes - 1]
    each = np.exp(each - each.max(axis=0)) * stats.norm.pdf(slopes, 2, 2)[:, None]
    exact = (each / each.sum(axis=0)).mean(axis=1)
    expected = np.interp([0.05, 0.5, 0.95], exact.cumsum(), slopes)

    below, above, _ = counts_of(clusters).slopes(rng)
    np.testing.assert_allclose(np.quantile(above, [0.05, 0.5, 0.95]), expected, atol=0.03)
    assert stats.kstest(below, stats.norm(1.3, 0.5).cdf).pvalue > 0.01  # nothing is counted there
    # The control forgets that the lightest stars could not be counted.
    assert np.quantile(counts_of(clusters, low=0).slopes(rng)[1], 0.95) < expected[0]


def test_a_slope_from_a_sliver_of_mass_is_not_carried_down_to_light_stars():
    rng, (low, high) = np.random.default_rng(7), STEP_EDGES[[600, 620]]  # 1.41 to 1.55 suns
    counts = counts_of([power_law(9, low, high).rvs(300, random_state=rng)] * 400, low, high)
    slopes = counts.slopes(rng)

    def kroupa(mass):
        return (mass / 0.5) ** -(1.3 if mass < 0.5 else 2.3)

    ends = 0.5 * np.exp([low, high])
    mass = integrate.quad(lambda x: x * kroupa(x), 0.08, ends[1], points=[0.5])[0]
    expected = 300 * mass / integrate.quad(kroupa, *ends)[0]
    assert np.median(slopes[1]) > 4
    assert np.median(counts.total_mass(slopes, rng)) == pytest.approx(expected, rel=0.25)
    assert np.median(counts.total_mass((*slopes[:2], slopes[1]), rng)) > 5 * expected


def test_a_well_measured_slope_overrules_the_standard_one():
    rng = np.random.default_rng(8)
    counts = counts_of([power_law(1.2).rvs(2000, random_state=rng)] * 100)
    assert np.median(counts.slopes(rng)[2]) == pytest.approx(1.2, abs=0.15)


def test_counting_ends_before_the_table_does(run):
    assert 18 < completeness_of(run, "G", None).faint <= 18.5
    assert completeness_of(run, "G", 17).faint == 17
    assert completeness_of(run, "G", 25).faint < 19.05


def test_a_cut_in_parallax_enters_the_completeness(run, catalogue):
    limit, member = 1.6, np.isfinite(catalogue["mass"])
    kept = catalogue["parallax"] >= limit
    cuts = [*run.summary["cuts"], {"quantity": "parallax", "side": "lower", "limit": limit}]
    cut = replace(run, summary=run.summary | {"cuts": cuts})
    found = completeness.completeness_of(cut, "G", 1.0 * (member & kept), None)
    g = catalogue["phot_g_mean_mag"].value
    for chosen in (member & (g < 15), member & (g > 17)):
        assert found.share(g[chosen]).mean() == pytest.approx(kept[chosen].mean(), abs=0.07)
    assert kept[member & (g > 17)].mean() < 0.75 < completeness_of(run, "G", None).share(18)


def test_a_cut_in_another_band_ends_the_counting(run):
    colour = run.catalogue.data.values[:, run.catalogue.names.index("BP-RP")]
    g, p = run.catalogue.data.values[:, run.catalogue.names.index("G")], run.members["p_bayes"]
    limit = np.median(colour[(p > 0.5) & (abs(g - 16) < 0.1)])
    cuts = [{"quantity": "BP-RP", "side": "upper", "limit": limit}]
    cut = replace(run, summary=run.summary | {"cuts": cuts})
    assert completeness_of(cut, "G", 25).faint == pytest.approx(16, abs=0.3)


@pytest.mark.parametrize(("size", "cut_off"), [(0.1, False), (0.5, True)])
def test_members_at_the_edge_show_that_the_table_cuts_the_cluster_off(size, cut_off):
    rng = np.random.default_rng(9)
    offsets = np.vstack([rng.normal(0, size, (500, 2)), rng.uniform(-1, 1, (3000, 2))])
    inside, p = np.hypot(*offsets.T) < 1, 1.0 * (np.arange(3500) < 500)
    sky = (offsets * [2, 1] + [0, 60]) % 360  # across the zero of right ascension
    assert (near_edge_on_the_sky(sky[inside], p[inside]) > 0.025) == cut_off


@pytest.mark.parametrize(
    "text",
    ["G,share\n15,1\n17,0.6\n19,0\n", "# G share\n19 0\n15 1.0\n17 0.6", "15;1\n17;0,6\n19;0"],
)
def test_completeness_from_a_file_ends_where_a_fifth_is_seen(run, tmp_path, text):
    (tmp_path / "shares.txt").write_text(text)
    found = completeness_of(run, "G", tmp_path / "shares.txt")
    assert found.faint == pytest.approx(17 + 2 * 0.4 / 0.6, abs=0.01)
    chance = found.chance(np.array([12, 16, 18.6]), np.full(3, 0.01))
    np.testing.assert_allclose(chance, [1, 0.8, 0], atol=1e-6)


@pytest.mark.parametrize("row", ["N/A,1", "#REF!,1", ",1", "15,most"])
def test_a_spoilt_line_of_completeness_is_named(run, tmp_path, row):
    (tmp_path / "shares.csv").write_text(f"G,share\n{row}\n17,0.6,\n19,0.1,\n")
    with pytest.raises(InputError, match="Row 1 of"):
        completeness_of(run, "G", tmp_path / "shares.csv")
