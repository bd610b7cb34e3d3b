from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, softmax
from sklearn.gaussian_process.kernels import Matern

from hiermember._inference.candidates import remainder_of
from hiermember._inference.scoring import terms
from hiermember._kernels.parameters import Photometry
from hiermember._kernels.photometry import PHOTOMETRY
from hiermember._kernels.sums import results
from hiermember._kernels.tracks import FRINGE_WIDTH, GAP_EDGES
from hiermember._measurements import Measurements
from hiermember._model.components import CLUSTER
from hiermember._model.fixed.maps import project
from hiermember._model.fixed.selection import FLOOR
from hiermember._model.sources import Sources
from hiermember._model.stars import lay_out
from hiermember._model.terms.sequence import occupancy

TERMS = "sequence", "motion", "velocity", "sky", "field"


def gaussian(data, mean, covariance, error_scale=1.0):
    """Each source's density, with its own errors and without its gaps."""
    seen = data.measured
    both = seen[:, :, None] & seen[:, None, :]
    total = np.where(both, covariance + error_scale**2 * data.dense(), np.eye(seen.shape[1]))
    residual = np.nan_to_num(data.values - mean)
    chi_square = (residual * np.linalg.solve(total, residual[..., None])[..., 0]).sum(axis=1)
    return np.exp(-chi_square / 2) / np.sqrt(np.linalg.det(total) * (2 * np.pi) ** seen.sum(axis=1))


def between(limits, mean, variance):
    return np.diff(stats.norm.cdf(limits, mean, np.sqrt(variance)))[0]


def plain_tiles(v, t):
    """(weight, mean, covariance, is a counted binary) for every photometric Gaussian."""
    nodes, density = t.position @ v["curve"], softmax(t.density @ v["density_steps"])
    bins = np.exp(np.cumsum([0, *v["companion_steps"]])) * np.diff(GAP_EDGES)
    bins /= bins[:-1].sum()
    spread = -0.4 * np.diff(2.5 * np.log10(1 + 10 ** (-0.4 * GAP_EDGES)))
    ratios, dust = v.get("population_ratio", []), v.get("differential_reddening", 0) * t.dust
    on_curve, grey = (1 - v["stray_fraction"]) / (1 + sum(ratios)), np.outer(t.grey, t.grey)
    for n, node in enumerate(nodes):
        share = t.companion_share[n][:, None]
        first, second = nodes[t.companion_nodes[n].T]
        companions = (1 - share) * first + share * second
        flux = 10 ** (-0.4 * t.to_bands @ node) + 10 ** (-0.4 * companions @ t.to_bands.T)
        edges = -2.5 * np.log10(flux) @ t.from_bands.T
        along = t.stretch[n] @ v["curve"]
        width = np.exp(t.width[n] @ np.log(v["width"])) * v["band_width"]
        base = np.diag(width**2) + np.outer(along, along) + np.outer(dust, dust)
        single = base + v["depth"] ** 2 * grey
        here, f = on_curve * density[n], expit(t.binary[n] @ v["binary_log_odds"] + t.evolved[n])
        yield here * v["fringe_fraction"], node, single + FRINGE_WIDTH**2 * np.eye(len(node)), False
        here *= 1 - v["fringe_fraction"]
        faint = (1 - f) * bins[-1] * f / (1 - f + bins[-1] * f)
        yield here * (1 - f - faint) * (1 - v["dusty_fraction"]), node, single, False
        yield here * (1 - f - faint) * v["dusty_fraction"], node + 2 * dust, single, False
        yield here * f * v["multiple_fraction"], node - 1.1 * t.grey, base + 0.25**2 * grey, True
        for b, weight in enumerate([*(f * (1 - v["multiple_fraction"]) * bins[:-1]), faint]):
            blur = np.hypot(v["depth"], spread[b]) - spread[b]
            up = 0.4 * (edges[b + 1] - edges[b]) + blur * t.grey
            yield here * weight, edges[b : b + 2].mean(axis=0), base + np.outer(up, up), b < 5
    weights = [*(on_curve * ratio for ratio in ratios), v["stray_fraction"]]
    for weight, (mean, variance, *stretches) in zip(weights, t.off_curve, strict=True):
        yield weight, mean, np.diag(variance) + sum(np.outer(x, x) for x in stretches), False


def plain_photometry(v, frame, sources, offsets=0, depths=0):
    """The density, and the binaries' share of it."""
    axes, cuts, tiles = frame.n_axes, frame.selection, list(plain_tiles(v, frame.tiling))
    data = sources.data.select(range(axes, sources.data.values.shape[1]))
    deep = np.multiply.outer(depths, np.outer(frame.tiling.grey, frame.tiling.grey))
    parts = np.array([w * gaussian(data, mean + offsets, cov + deep) for w, mean, cov, _ in tiles])
    limits, error = cuts.limits[:, axes], cuts.errors[0, axes]
    chance, limited = 1, cuts.faint_limit < np.inf
    if limited:
        within = stats.norm.sf(data.values[:, 0], cuts.faint_limit, cuts.faint_width)
        chance = np.nan_to_num(FLOOR + (1 - FLOOR) * within, nan=1)
        limits, error = (limits[0], cuts.faint_limit), cuts.faint_width**2
    dimmed = np.broadcast_to(offsets, data.values.shape)[:, :1]
    kept = sum(
        w * np.diff(stats.norm.cdf(limits, mean[0] + dimmed, np.sqrt(cov[0, 0] + error)))[:, 0]
        for w, mean, cov, _ in tiles
    )
    kept = FLOOR + (1 - FLOOR) * kept if limited else kept
    if cuts.chances.size:
        chance = np.nan_to_num(np.interp(data.values[:, 0], *cuts.chances), nan=1)
        spread = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
        kept = sum(
            w * np.interp(mean[0] + dimmed + cov[0, 0] ** 0.5 * spread, *cuts.chances).mean(axis=1)
            for w, mean, cov, _ in tiles
        )
    density, binary = parts.sum(axis=0), parts[[tile[3] for tile in tiles]].sum(axis=0)
    return density * chance / kept ** data.measured[:, 0], binary / density


def plain_reddening(v, frame, sources):
    if not frame.held:
        return 0
    held = frame.held["dust"]
    near = Matern(held.scale, nu=1.5)(
        np.nan_to_num(project(sources.sky, held.origin)), held.anchors
    )
    extinction = (near - held.typical) @ held.loadings @ v["dust_amplitudes"]
    return np.outer(extinction * np.isfinite(sources.sky[:, 0]), frame.tiling.dust)


def plain_kinematics(v, frame, sources):
    """The kernel moves each source to the origin; this moves the cluster to each source."""
    axes, view, density, kept = frame.n_axes, frame.perspective, 0, 0
    data = sources.data.select(range(axes))
    stretch, offset = np.tile(np.eye(axes), (len(data), 1, 1)), np.zeros(data.values.shape)
    if view:
        scaled = data.measured[:, -1:] & (view.parallax > 0)
        nominal = view.shift(sources.sky, np.full((len(data), 1), view.parallax))
        offset[:, :2] = nominal * ~scaled + v["radial_motion"] * view.lever(sources.sky)
        stretch[:, :2, -1] += nominal * scaled / (view.parallax or 1)
    wobbling = v["wobble_fraction"] * expit(15 * np.log(sources.ruwe / v["wobble_ruwe"]))
    for k, weight in enumerate([1 - v["halo_fraction"], v["halo_fraction"]]):
        a, b, c = np.resize(np.tanh(v["correlation"][k]), 3)
        rest = np.sqrt(1 - b * b)
        root = np.array(
            [[1, 0, 0], [a, np.sqrt(1 - a * a), 0], [b, c * rest, np.sqrt(1 - c * c) * rest]]
        )
        root = (v["dispersion"] * (1 + k * v["halo_excess"]))[:, None] * root[:axes, :axes]
        mean, scale, seen = v["motion"] + k * v["halo_offset"], v["error_scale"][k], stretch @ root
        moved, spread = stretch @ mean + offset, seen @ seen.mT
        density += weight * (1 - wobbling) * gaussian(data, moved, spread, scale)
        orbit = stretch * (v["wobble_motion"] * np.array([1, 1, 0.3])[:axes])
        density += k * wobbling * gaussian(data, moved, spread + orbit @ orbit.mT, scale)
        variances = root[-1] @ root[-1] + scale**2 * frame.member_errors
        limits = frame.selection.limits[:, axes - 1]
        kept += weight * np.array([between(limits, mean[-1], x) for x in variances])
    return density / stats.gmean(kept) ** data.measured[:, -1]


def plain_radial(v, frame, sources):
    if not frame.radial_field:
        return np.ones(len(sources.data))
    sideways, cosine = frame.perspective.line_of_sight(sources.sky)
    measured, mean = sources.radial_velocity, sideways + cosine * v["radial_velocity"]
    x, sd = measured.values[:, 0], np.sqrt(measured.variance[:, 0] + v["radial_dispersion"] ** 2)
    core, tail = (
        stats.norm.pdf(x, mean, sd),
        stats.t.pdf(x, 3, mean, np.hypot(sd, v["orbit_speed"])),
    )
    return np.nan_to_num(core + v["orbit_fraction"] * (tail - core), nan=1.0)


def plain_sky(v, frame, sources):
    if not frame.sky:
        return np.ones(len(sources.data))

    size, angle = np.hypot(*v["ellipticity"]), np.arctan2(*v["ellipticity"][::-1]) / 2
    ratio, tidal = np.hypot(1, size) - size, v["tidal_radius"]

    def profile(points, core):
        east, north = (points - v["sky_centre"]).T
        major = east * np.sin(angle) + north * np.cos(angle)
        r = np.hypot(major, (east * np.cos(angle) - north * np.sin(angle)) / ratio)
        if frame.sky.profile != "king":
            return (1 + (r / core) ** 2) ** -v["profile_slope"]
        edge = 1 / np.hypot(1, tidal / core)
        king = (1 / np.hypot(1, r / core) - edge) ** 2 * (r < tidal)
        line = np.linspace(0, tidal, 4001)
        inside = np.trapezoid(2 * line * (1 / np.hypot(1, line / core) - edge) ** 2, line)
        return king + v["corona"] * inside / tidal**2 / (1 + (r / tidal) ** 2) ** 2

    area, points = frame.sky.area, project(sources.sky, frame.sky.origin)
    magnitudes, density = sources.data.values[:, frame.n_axes], np.ones(len(points))
    cores = v["core_radius"] * np.exp(v["segregation"] * np.array([-0.5, 0.5]))
    for i in np.flatnonzero(np.isfinite(points[:, 0])):
        magnitude, places = (
            np.nan_to_num(magnitudes[i], nan=12),
            np.vstack([area[:, :2], points[i]]),
        )
        bright, faint = (x / (area[:, 2] @ x[:-1]) for x in (profile(places, c) for c in cores))
        own = bright + np.clip((magnitude - 10) / 4, 0, 1) * (faint - bright)
        if frame.sky.chances.size:
            grid, nearest = (
                frame.sky.chance_magnitudes,
                np.hypot(*(places[:-1] - points[i]).T).argmin(),
            )
            chances = [np.interp(magnitude, grid, x) for x in frame.sky.chances.T]
            own *= [*chances, chances[nearest]]
        density[i] = own[-1] / (area[:, 2] @ own[:-1])
    return density


def plain_field(v, frame, sources):
    field, data, inside = frame.field, sources.data, frame.field_density.inside
    shapes = zip(field.means, field.covariances, strict=True)
    parts = np.column_stack([gaussian(data, *shape) for shape in shapes])
    parts[~data.measured[:, frame.selection.columns].any(axis=1)] *= inside
    if frame.sky:
        parts *= frame.sky.field_ratios(sources.sky)[:, frame.components]
    density = parts @ field.weights / (inside @ field.weights)
    if zones := frame.zones:
        coefficients = np.append(v["field_log_weights"], v["field_error"])
        density *= np.exp(zones.basis(sources, frame.perspective) @ coefficients)
        density /= zones.shares @ np.exp(zones.nodes @ coefficients)
    if radial := frame.radial_field:
        shapes = zip(radial.weights, radial.means, radial.covariances, strict=True)
        density *= sum(w * gaussian(sources.radial_velocity, *shape) for w, *shape in shapes)
    return density


def exact(toy, *names, sources=None, evidence=None):
    stars = lay_out(toy.frame, sources or toy.sources, None)
    return terms(toy.frame, stars, toy.vector[None], names, evidence)[:, 0]


def test_the_plain_gaussian_is_scipys():
    data = Measurements.independent(np.array([[0.3, -1.0], [np.nan, -1.0]]), 0.5)
    whole = stats.multivariate_normal([1, 0], [[2.5, 0.4], [0.4, 1.5]]).pdf([0.3, -1.0])
    found = gaussian(data, [1, 0], np.array([[2, 0.4], [0.4, 1]]))
    assert found == pytest.approx([whole, stats.norm.pdf(-1, 0, 1.5**0.5)])


def test_every_term_and_their_mixture_match_the_plain_formulas(toy, likelihood_of):
    given = toy.frame.layout.unpack(toy.vector), toy.frame, toy.sources
    close = 1e-3 if toy.frame.selection.chances.size else 2e-6  # a staircase stands for a line
    if toy.frame.held and toy.frame.selection.band is not None:
        close = 2e-3  # the share within the cut is interpolated between offsets
    photometry, binary = plain_photometry(*given, plain_reddening(*given))
    others = (plain_kinematics, plain_radial, plain_sky, plain_field)
    plain = np.array([photometry, *(x(*given) for x in others)])
    np.testing.assert_allclose(exact(toy, *TERMS), np.log(plain), atol=close)

    share = given[0]["member_fraction"]
    cluster, field = share * plain[:-1].prod(axis=0), (1 - share) * plain[-1]
    found = exact(toy, "log_odds", "binary")
    np.testing.assert_allclose(found, [np.log(cluster / field), binary], atol=close)
    stars = lay_out(toy.frame, toy.sources, None)
    whole = np.log(field + cluster)[toy.sources.data.measured.any(axis=1)].sum()
    assert likelihood_of(toy.frame, stars)(toy.vector)[0] == pytest.approx(whole, abs=100 * close)
    counts = occupancy(toy.frame, given[0], stars, CLUSTER.shift(given[0], stars), expit(found[0]))
    assert counts.sum() == pytest.approx(expit(found[0]).sum())


def test_gradient_matches_finite_differences(toy, slopes, likelihood_of):
    n = len(toy.sources.data)
    rest = remainder_of(toy.frame, toy.sources, np.arange(n) % 3 > 0)
    options = {"weights": np.linspace(1, 2, n), "candidates": np.arange(n) % 7 > 0}
    stars = lay_out(toy.frame, toy.sources, toy.vector, remainder=rest, **options)
    total = likelihood_of(toy.frame, stars)
    expected, used = slopes(lambda x: total(x)[0], toy.vector), toy.vector != 0
    np.testing.assert_allclose(total(toy.vector)[1][used], expected[used], rtol=1e-5, atol=1e-5)
    assert (expected != 0).sum() > 0.85 * used.sum()  # the rest have no part in this toy


@pytest.mark.parametrize("deep", [False, True])
def test_the_kernel_takes_an_offset_and_a_depth_for_each_star(toy, slopes, deep):
    frame, rng, n = toy.frame, np.random.default_rng(0), len(toy.sources.data)
    table, bands = lay_out(frame, toy.sources, None).photometry, len(frame.tiling.grey)
    each = np.vstack([rng.normal(0, 0.2, (bands, n)), rng.uniform(0.01, 0.3, (int(deep), n))])
    vector = toy.vector[: frame.layout.bounds[len(Photometry._fields)]]

    def densities(vector, each):
        return results(PHOTOMETRY.work(vector, table, each), table)[0]

    moved = each[:bands].T, each[-1] * deep
    plain = plain_photometry(frame.layout.unpack(toy.vector), frame, toy.sources, *moved)[0]
    np.testing.assert_allclose(densities(vector, each), np.log(plain), atol=3e-3)

    weights = rng.normal(size=n)  # of either sign
    found = PHOTOMETRY.gradient(vector, table, each, PHOTOMETRY.work(vector, table, each), weights)
    by_each = slopes(lambda x: densities(vector, each + x[:, None]), np.zeros(len(each))) * weights
    expected = slopes(lambda x: densities(x, each) @ weights, vector), by_each
    for ours, differences in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, differences, rtol=1e-5, atol=1e-5)


def test_evidence_multiplies_each_sources_two_terms(toy):
    odds, whole = exact(toy, "log_odds", "log_likelihood")
    evidence = np.random.default_rng(0).normal(0, 2, (2, len(odds)))
    member, field = expit([odds, -odds]) * np.exp(whole + evidence)
    stars, factors = (
        lay_out(toy.frame, toy.sources, toy.vector, tolerance=0),
        (np.ones((1, 1)), evidence[None]),
    )
    found = terms(toy.frame, stars, toy.vector[None], ["log_odds", "log_likelihood"], factors)
    np.testing.assert_allclose(found[:, 0], np.log([member / field, member + field]), atol=1e-8)


def test_neighbour_lists_barely_change_the_odds(toy):
    names, whole = ("log_odds", "binary", "log_likelihood"), lay_out(toy.frame, toy.sources, None)
    for tolerance, close in [(1e-5, True), (0.05, False)]:
        pruned = lay_out(toy.frame, toy.sources, toy.vector, tolerance=tolerance)
        change = terms(toy.frame, pruned, toy.vector[None], names)[:, 0] - exact(toy, *names)
        assert len(pruned.photometry) < len(whole.photometry)
        assert (np.abs(change).max() < 1e-3) == close


def test_remainder_stands_in_for_the_rows_left_out(toy, likelihood_of):
    frame, sources = toy.frame, toy.sources
    values = frame.layout.unpack(toy.vector)
    rest = remainder_of(frame, sources, np.ones(len(sources.data), bool))
    field = (1 - values["member_fraction"]) * plain_field(values, frame, sources)
    total = likelihood_of(frame, lay_out(frame, sources.take(slice(0)), None, remainder=rest))
    assert total(frame.layout.pack(values))[0] == pytest.approx(np.log(field).sum(), abs=1e-6)


@pytest.mark.parametrize(
    ("extras", "columns", "ranges", "step"),
    [
        ("", (0, 1, 2), [(-12, 14)] * 3, 0.8),
        ("dust populations", (3, 4), [(-10, 34), (-3.5, 5)], 0.08),
        ("cuts", (2,), [(0.2, 14)], 0.01),
        ("cuts populations", (3,), [(8.5, 15.5)], 0.01),
        ("limit", (3,), [(-10, 34)], 0.02),
    ],
    ids=["kinematics", "sequence", "cut in parallax", "cut in magnitude", "faint limit"],
)
def test_cluster_density_integrates_to_one(toy_maker, extras, columns, ranges, step):
    toy, error = toy_maker(2, 3, extras), 0.01
    frame = replace(toy.frame, member_errors=np.array([error]))
    if "limit" in extras:  # the whole sequence is beyond the limit, so only the floor is left
        frame = replace(frame, selection=replace(frame.selection, faint_limit=5.0))
    grid = np.stack(np.meshgrid(*(np.arange(a + step / 2, b, step) for a, b in ranges)), axis=-1)
    values = np.full((grid[..., 0].size, 5), np.nan)
    values[:, columns] = grid.reshape(len(values), -1)
    sources = Sources(Measurements.independent(values, max(error, step**2 / 4)))
    stars = lay_out(frame, sources, toy.vector, tolerance=1e-8)
    assert np.exp(terms(frame, stars, toy.vector[None], ["cluster"])).sum() * step ** len(
        columns
    ) == pytest.approx(1, abs=1e-4)
    if "cuts" in extras and columns == (3,):
        only = replace(
            frame.selection, limits=np.where(np.arange(5) == 3, frame.selection.limits, np.nan)
        )
        field = replace(frame, selection=only).field_density.shares(sources)[1]
        assert np.exp(field).sum() * step == pytest.approx(1, abs=5e-3)


def test_sky_density_integrates_to_one_over_the_footprint(toy_maker):
    toy = toy_maker(2, 3, "sky")
    ra, dec = np.meshgrid(np.linspace(-0.99, 0.99, 100), np.linspace(29.01, 30.99, 100))
    nothing = Measurements.independent(np.full((ra.size, 5), np.nan), 1.0)
    sources = Sources(nothing, np.column_stack([ra.ravel() % 360, dec.ravel()]))
    ratio = np.exp(exact(toy, "sky", sources=sources)[0])
    assert np.average(ratio, weights=np.cos(np.radians(dec.ravel()))) == pytest.approx(1, abs=0.015)
