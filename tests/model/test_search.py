import numpy as np
import pytest
from astropy.table import Table, vstack

import hiermember as hm
from hiermember._catalogue.read import read_catalogue
from hiermember._model.settings import PriorSettings, SearchSettings
from hiermember._start.loose import Priors
from hiermember._start.search import stars
from hiermember._start.search.peaks import agrees, find_peaks
from hiermember._start.search.survey import Survey


def peaks_of(table, **options):
    return find_peaks(read_catalogue(table), np.random.default_rng(0), **options)


def clusters_of(table):
    survey = Survey(read_catalogue(table), Priors(PriorSettings()), np.random.default_rng(0))
    for peak in peaks_of(table)[:2]:
        survey.consider(peak)
    return survey.clusters


def ground_based(members, field=600):
    """Motions good to 3 mas/yr and two bands, with no errors, parallaxes or positions."""
    rng, n = np.random.default_rng(3), members + field
    member, k = np.arange(n) < members, rng.uniform(9, 14, n)
    scatter = np.where(rng.random(n) < 0.05, 30, 5)[:, None] * rng.normal(size=(n, 2))
    motion = np.where(member[:, None], rng.normal([-1, -27], 3, (n, 2)), scatter - [1, 3])
    colour = np.where(member, rng.normal(0.12 * k - 0.9, 0.04), rng.normal(0.6, 0.2, n))
    return Table({"pmRA": motion[:, 0], "pmDE": motion[:, 1], "Jmag": k + colour, "Kmag": k})


def test_the_strongest_peak_is_the_cluster(demo_table):
    first, *rest = peaks_of(demo_table)
    np.testing.assert_allclose(first.motion, [19.9, -45.4, 7.35], atol=0.4)
    np.testing.assert_allclose(first.position, [56.75, 24.12], atol=0.3)
    assert demo_table["true_member"][first.seeds].mean() > 0.97
    assert all(peak.score < first.score / 10 for peak in rest)


def test_a_hint_agrees_with_the_weaker_of_two_peaks_only(demo_table):
    table, hint = demo_table.copy(), SearchSettings(proper_motion=(-8.0, -43.0))
    moved = np.flatnonzero(table["true_member"])[:70]
    table["pmra"][moved] -= 30
    first, second = peaks_of(table, hint=hint)[:2]
    assert np.isin(second.seeds, moved).mean() > 0.95
    assert [bool(agrees(x.motion, x.spread, hint)) for x in (first, second)] == [False, True]


def test_a_hot_association_is_found_by_its_place_and_sequence():
    table, rng = hm.demo_catalogue(members=70, field=2500, random_seed=2), np.random.default_rng(0)
    member = table["true_member"].value
    for name, mean in (("pmra", 15.0), ("pmdec", -26.0)):  # 4 km/s, at the field's own velocity
        table[name][member] = rng.normal(mean, 6.0, member.sum())
    assert member[clusters_of(table)[0].peak.seeds].mean() > 0.8


def test_ground_based_motions_need_no_parallaxes_errors_or_positions():
    first = peaks_of(ground_based(40))[0]
    np.testing.assert_allclose(first.motion, [-1, -27], atol=1.5)
    assert (first.seeds < 40).mean() > 0.9
    assert all(peak.score < first.score / 3 for peak in peaks_of(ground_based(0)))


@pytest.mark.parametrize("noise", [1.0, 0.0], ids=["quasars", "zeros"])
def test_sources_at_rest_are_no_cluster(noise):
    rng = np.random.default_rng(0)
    field, extra = (hm.demo_catalogue(0, n, random_seed=n) for n in (1500, 150))
    for name in ("pmra", "pmdec", "parallax"):
        extra[name], extra[f"{name}_error"] = noise * rng.normal(0, 0.3, 150), 0.3
    extra["phot_g_mean_mag"], extra["bp_rp"] = rng.uniform(18, 20, 150), rng.normal(0.6, 0.2, 150)
    extra["source_id"] += 1
    assert clusters_of(vstack([field, extra], metadata_conflicts="silent")) == []


def test_a_large_table_is_searched_in_a_bounded_number_of_views(monkeypatch):
    monkeypatch.setattr(stars, "_STARS", 200)
    table = hm.demo_catalogue(members=300, field=6000, random_seed=4)
    catalogue = read_catalogue(table)
    views = list(stars.views(catalogue, stars.searchable(catalogue)))
    assert [len(view) for view in views] == [200] * 21
    assert len(np.unique(np.concatenate(views[5:]))) == 16 * 200


def test_a_parallax_hint_needs_parallaxes():
    with pytest.raises(hm.InputError, match="needs parallaxes"):
        peaks_of(ground_based(40), hint=SearchSettings(parallax=3.0))


def test_a_fast_group_without_parallaxes_is_not_taken_for_field():
    (cluster,) = clusters_of(ground_based(40))
    assert abs(cluster.trial.n_members - 40) < 5
    assert clusters_of(ground_based(0)) == []
