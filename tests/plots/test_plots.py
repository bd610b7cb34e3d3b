from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import hiermember as hm
from hiermember import plots
from hiermember.plots import _points
from hiermember.plots._sequence import default_colour


@pytest.fixture
def ax():
    return Figure().add_subplot()


def line(ax, label):
    (found,) = (each for each in ax.lines if each.get_label() == label)
    return found.get_xydata()


def arguments(result, name):
    """What makes each function a figure of one panel."""
    one = dict.fromkeys(("posterior", "trace", "rank"), "mean_motion[pmra]")
    one |= {"predictive_check": "G", "source_posterior": result.catalogue.ids[0]}
    return (result, one[name]) if name in one else (result,)


OTHERWISE_TESTED = {"evidence", "galactic_map", "isochrone", "mass_function"}


@pytest.mark.parametrize("name", sorted({*plots.__all__} - OTHERWISE_TESTED))
def test_each_figure_is_drawn_on_the_given_axes_labelled_and_marked_approximate(fitted, name):
    figure = Figure()
    ax = figure.subfigures(1, 2)[0].add_subplot()
    marked = replace(fitted, summary=fitted.summary | {"approximate": True})
    assert getattr(plots, name)(*arguments(marked, name), ax=ax) is figure
    assert ax.has_data()
    assert ax.get_xlabel() and ax.get_ylabel()
    assert ax.get_title("right") == "approximate"
    assert not plt.get_fignums()


def test_evidence_sets_the_observed_counts_against_a_field_alone(fitted_quick, ax):
    figure = Figure()
    assert plots.evidence(fitted_quick, ax=figure.subplots(1, 3)) is figure
    for each, counts in zip(
        figure.axes, fitted_quick.summary["evidence_counts"].values(), strict=True
    ):
        observed, alone = each.lines[0].get_ydata(), each.patches[0].get_data().values
        assert (list(observed), list(alone)) == (counts["observed"], counts["field_alone"])
        assert sum(observed) == pytest.approx(250, rel=0.05)
        assert sum(alone) < 0.8 * sum(observed)
        assert each.get_xlabel() and each.get_ylabel()
        assert each.get_title("right") == "approximate"
    with pytest.raises(hm.InputError, match="needs 3 matplotlib Axes"):
        plots.evidence(fitted_quick, ax=ax)
    with pytest.raises(hm.InputError, match="weighed no cluster"):
        plots.evidence(
            replace(fitted_quick, summary=fitted_quick.summary | {"evidence_counts": {}})
        )


def test_without_axes_each_element_gets_a_panel_of_a_new_figure(fitted):
    figure = plots.posterior(fitted)
    plt.close(figure)
    assert [ax.get_xlabel() for ax in figure.axes[::4]] == [
        "Number of members",
        "Mean parallax (mas)",
    ]
    assert not any(ax.get_title("right") for ax in figure.axes)


@pytest.mark.parametrize("column", ["p_bayes", "p_em"])
def test_vector_point_diagram_colours_exactly_the_members(fitted, ax, column):
    plots.vector_point(fitted, column=column, threshold=0.8, ax=ax)
    expected = fitted.catalogue.data.values[fitted.probabilities[column] >= 0.8, :2]
    assert sorted(ax.collections[0].get_offsets().tolist()) == sorted(expected.tolist())


@pytest.mark.parametrize("column", ["p_bayes", "p_em"])
def test_curve_follows_the_true_singles_with_binaries_above(fitted, demo_table, ax, column):
    plots.colour_magnitude(fitted, column=column, ax=ax)
    curve, binaries = line(ax, "Single stars"), line(ax, "Equal-mass binaries")
    singles = demo_table[demo_table["true_member"] & ~demo_table["true_binary"]]
    expected = np.interp(singles["phot_g_mean_mag"], *curve[np.argsort(curve[:, 1])].T[::-1])
    assert np.nanmedian(np.abs(singles["bp_rp"] - expected)) < 0.08
    np.testing.assert_allclose(binaries - curve, [[0, -0.75]] * len(curve))
    assert ax.yaxis_inverted()


def test_credible_band_holds_the_mean_curve_and_not_the_binaries(fitted, ax):
    plots.colour_magnitude(fitted, ax=ax)
    inside = ax.patches[0].get_path().contains_points
    assert inside(line(ax, "Single stars")[1:-1]).mean() > 0.9
    assert inside(line(ax, "Equal-mass binaries")).mean() < 0.3


def test_default_colour_is_wide_well_measured_and_blue_first(fitted):
    catalogue = fitted.catalogue
    g, colour = catalogue.data.values[:, 3:].T
    bands = {"K": g - colour, "r": g, "i": g - 0.3 * colour, "u": np.where(g < 9, 2 * g, np.nan)}
    named = [replace(catalogue.photometry[0], name=band, bands=(band,)) for band in bands]
    data = replace(catalogue.data, values=np.column_stack(list(bands.values())))
    catalogue = replace(catalogue, quantities=tuple(named), data=data)
    assert default_colour(catalogue, np.arange(len(g))) == "r-K"


def test_sky_map_is_whole_across_right_ascension_zero(fitted, ax):
    sky = (fitted.catalogue.sky - [56.75, 0]) % 360
    plots.sky_map(replace(fitted, catalogue=replace(fitted.catalogue, sky=sky)), ax=ax)
    assert ax.get_xlim() == pytest.approx((3.2, -3.2), abs=0.4)


@pytest.mark.parametrize("layout", ["none", "constrained"])
@pytest.mark.parametrize("name", ["colour_magnitude", "vector_point", "sky_map"])
def test_legend_is_whole_and_hides_neither_a_star_nor_the_label(fitted, name, layout):
    figure = Figure((5.2, 4.5), layout=layout)
    ax = figure.add_subplot()
    getattr(plots, name)(fitted, ax=ax)
    figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert not box.overlaps(ax.bbox)
    assert not box.overlaps(ax.xaxis.label.get_window_extent())
    assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)


def test_ranks_are_even_unless_a_chain_stands_apart(fitted):
    def unevenness(shift):
        posterior, ax = fitted.bayes.posterior, Figure().add_subplot()
        moved = posterior.assign(depth=posterior["depth"] + shift * (posterior.chain == 0))
        plots.rank(replace(fitted, bayes=replace(fitted.bayes, posterior=moved)), "depth", ax=ax)
        heights = ax.patches[0].get_data().values
        return heights.max() / heights.mean()

    assert unevenness(0) < 2 < unevenness(1)


def test_a_crowded_field_is_thinned_and_says_so(fitted, ax, monkeypatch):
    monkeypatch.setattr(_points, "_MOST_POINTS", 500)
    plots.sky_map(fitted, ax=ax)
    assert 350 < len(ax.lines[0].get_xdata()) <= 500
    assert ax.get_legend().get_texts()[0].get_text() == "Field (1 in 3 shown)"


def test_luminosity_function_is_per_magnitude(fitted, ax):
    plots.luminosity_function(fitted, bins=[0, 14, 30], ax=ax)
    total = line(ax, "Sum of p_bayes")[:, 1] @ [14, 16]
    assert total == pytest.approx(fitted.probabilities["p_bayes"].sum(), rel=1e-3)
    assert ax.patches[1].get_data().values @ [14, 16] == pytest.approx(total, rel=0.05)


def test_cumulative_counts_are_those_at_each_threshold(fitted, ax):
    plots.cumulative_counts(fitted, ax=ax)
    cuts, counts = line(ax, "EM").T
    assert counts.tolist() == [(fitted.probabilities["p_em"] >= cut).sum() for cut in cuts]


def test_em_estimate_is_marked_in_view_even_far_from_the_posterior(fitted, ax):
    em = replace(fitted.em, summary=fitted.em.summary | {"mean_motion": {"pmdec": -50.0}})
    plots.posterior(replace(fitted, em=em), "mean_motion[pmdec]", ax=ax)
    assert line(ax, "EM")[0, 0] == -50
    assert ax.get_xlim()[0] < -50


def test_a_fixed_parameter_is_stated_not_drawn(fitted, ax):
    posterior = fitted.bayes.posterior.assign(depth=fitted.bayes.posterior["depth"] * 0 + 0.05)
    plots.posterior(
        replace(fitted, bayes=replace(fitted.bayes, posterior=posterior)), "depth", ax=ax
    )
    assert ax.texts[0].get_text() == "Fixed at 0.05"


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("vector_point", {"column": "p"}, "p_em or p_bayes"),
        ("vector_point", {"threshold": 50}, "from 0 to below 1"),
        ("colour_magnitude", {"colour": "J-K"}, "cannot be formed from G, BP-RP"),
        ("colour_magnitude", {"colour": "G"}, "hyphen"),
        ("luminosity_function", {"band": "K"}, "no band 'K'"),
        ("posterior", {"variables": "binary_fractoin"}, "Did you mean 'binary_fraction'"),
        ("posterior", {"ax": Figure().add_subplot()}, "needs 5 matplotlib Axes"),
        ("trace", {"variables": []}, "0 panels"),
        ("predictive_check", {"quantities": "K"}, "no quantity 'K'"),
    ],
)
def test_bad_arguments_are_named_and_leave_no_figure(fitted, name, options, message):
    with pytest.raises(hm.InputError, match=message):
        getattr(plots, name)(fitted, **options)
    assert not plt.get_fignums()


def test_a_figure_that_the_run_lacks_says_how_to_get_it(fitted, fitted_quick):
    for draw, result, remedy in (
        (plots.trace, fitted_quick, "without quick"),
        (plots.uncertainty, replace(fitted, bayes=None), "method bayes or both"),
        (plots.em_against_bayes, replace(fitted, em=None), "method both"),
        (plots.sky_map, replace(fitted, catalogue=replace(fitted.catalogue, sky=None)), "ra and"),
    ):
        with pytest.raises(hm.InputError, match=remedy):
            draw(result)
