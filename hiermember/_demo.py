"""A Gaia-like catalogue of a Pleiades-like cluster, with the truth attached.

It is made from masses, distances and velocities, and shares no code with the membership models.
"""

import numpy as np
from astropy import units as u
from astropy.coordinates import CartesianDifferential, CartesianRepresentation, SkyCoord
from astropy.table import Table
from scipy.interpolate import PchipInterpolator

from hiermember._errors import InputError

# A rough young dwarf sequence: mass in suns, absolute G, and BP−RP.
_LOCUS = np.array(
    [
        (0.04, 15.6, 4.4),
        (0.1, 12.6, 3.6),
        (0.3, 10.3, 2.8),
        (0.55, 8.5, 2.0),
        (0.75, 6.6, 1.25),
        (1.0, 4.9, 0.85),
        (1.5, 3.0, 0.45),
        (2.2, 1.5, 0.05),
        (3.5, 0.2, -0.1),
    ]
)
_ABSOLUTE = PchipInterpolator(np.log10(_LOCUS[:, 0]), _LOCUS[:, 1:])
_LOG_MASSES = np.log10(_LOCUS[[0, -1], 0])
_CENTRE, _RADIUS = (56.75, 24.12), 3.0  # deg
_DISTANCE, _SPHERE = 136.0, 80.0  # pc
_MOTION = np.array([19.9, -45.4])  # mas/yr
_KM_PER_S = 4.74047e-3  # at 1 mas/yr and 1 pc
_UNITS = {"ra": "deg", "dec": "deg", "pmra": "mas/yr", "pmdec": "mas/yr", "parallax": "mas"}


def demo_catalogue(
    members: int = 500,
    field: int = 3500,
    *,
    binary_fraction: float = 0.3,
    tail_fraction: float | None = None,
    random_seed: int = 0,
) -> Table:
    """Simulate a Pleiades-like cluster among nearby field stars, with Gaia's column names.

    ``binary_fraction`` of the systems get a companion, of any mass ratio. Beside the measurements
    are ``true_member``, ``true_binary`` (a companion within 2.5 mag in G) and ``seed``, which
    marks half of the brighter members and a few field stars. ``meta`` holds the true mean motion.

    With a ``tail_fraction``, the table is a sphere of 80 pc and not a cone, and that share of the
    members lies in tidal tails. It then has ``true_tail`` and ``true_distance`` too.
    """
    if min(members, field) < 0 or not all(
        0 <= x <= 1 for x in (binary_fraction, tail_fraction or 0)
    ):
        raise InputError(
            "Give counts of 0 or more, and a binary fraction and any other from 0 to 1."
        )
    rng = np.random.default_rng(random_seed)
    n = members + field
    member = rng.permutation(n) < members

    distance = np.where(
        member, rng.normal(_DISTANCE, 2.5, n), 300 * rng.uniform(1e-3, 1, n) ** (1 / 3)
    )
    speed = np.where(member, np.where(rng.random(n) < 0.8, 0.5, 1.3), 18.0)  # km/s
    drift = np.where(member[:, None], _MOTION * _KM_PER_S * _DISTANCE, [10.0, -17.0])
    motion = (drift + speed[:, None] * rng.normal(size=(n, 2))) / (_KM_PER_S * distance[:, None])

    if tail_fraction is not None:
        tail = member & (rng.random(n) < tail_fraction)
        *position, distance, motion = _in_a_sphere(rng, member, tail)

    g, colour, binary = _systems(rng, n, binary_fraction)
    g += 5 * np.log10(distance / 10) + np.where(member, 0, rng.normal(0.3, 0.3, n))
    colour += rng.normal(0, np.where(member, 0.01 + 0.012 * np.abs(colour), 0.06))

    # A Plummer profile for the members, cut at the edge of the cone.
    enclosed = rng.random(n) * np.where(member, _RADIUS**2 / (_RADIUS**2 + 1.2**2), 1)
    radius = np.where(member, 1.2 * np.sqrt(enclosed / (1 - enclosed)), _RADIUS * np.sqrt(enclosed))
    angle = rng.uniform(0, 2 * np.pi, n)
    dec = _CENTRE[1] + radius * np.sin(angle)
    ra = _CENTRE[0] + radius * np.cos(angle) / np.cos(np.radians(dec))
    if tail_fraction is not None:
        ra, dec = position

    faint = 10 ** (0.28 * (g - 17))
    astrometric = np.hypot(0.02, 0.08 * faint) * rng.lognormal(0, 0.15, n)
    measured = {
        "pmra": (motion[:, 0], astrometric),
        "pmdec": (motion[:, 1], 0.8 * astrometric),
        "parallax": (1000 / distance, 0.9 * astrometric),
        "phot_g_mean_mag": (g, np.hypot(0.003, 0.001 * faint)),
        "bp_rp": (np.where(rng.random(n) < 0.03, np.nan, colour), np.hypot(0.005, 0.02 * faint)),
    }
    table = Table({"source_id": 2**60 + 7 * np.arange(n), "ra": ra, "dec": dec})
    table["ra"].unit = table["dec"].unit = "deg"
    for name, (value, error) in measured.items():
        table[name], table[f"{name}_error"] = rng.normal(value, error), error
        table[name].unit = table[f"{name}_error"].unit = _UNITS.get(name, "mag")

    seed = member & (g < 16.5) & (rng.random(n) < 0.5)
    if tail_fraction is not None:
        seed &= ~tail
        table["true_tail"], table["true_distance"] = tail, distance * u.pc
    alike = np.argsort(np.where(member, np.inf, np.hypot(*(motion - _MOTION).T)))
    seed[alike[: min(seed.sum() // 20, field)]] = True
    table["seed"], table["true_member"], table["true_binary"] = seed, member, binary
    nearness = 1 + (2.5 / _DISTANCE) ** 2  # the mean of 1 / distance, to second order
    table.meta["pmra"], table.meta["pmdec"] = (_MOTION * nearness).tolist()
    table.meta["parallax"] = 1000 / _DISTANCE * nearness
    return table


def _in_a_sphere(
    rng: np.random.Generator, member: np.ndarray, tail: np.ndarray
) -> tuple[np.ndarray, ...]:
    """(n,) positions and distances and (n, 2) motions, of a core, an S of tails and the field."""
    n, pm = len(member), _MOTION * u.mas / u.yr
    own = {"pm_ra_cosdec": pm[0], "pm_dec": pm[1], "radial_velocity": 5.7 * u.km / u.s}
    centre = SkyCoord(*_CENTRE * u.deg, _DISTANCE * u.pc, **own).galactic
    directions = rng.normal(size=(n, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    enclosed = rng.random((n, 1))
    radii = np.where(
        member[:, None], 3 / np.sqrt((0.9 * enclosed) ** (-2 / 3) - 1), _SPHERE * np.cbrt(enclosed)
    )
    along = rng.uniform(8, 0.8 * _SPHERE, n) * rng.choice([-1, 1], n)
    spine = np.column_stack([30 * np.tanh(along / 25), along, 0 * along])
    offsets = np.where(tail[:, None], rng.normal(spine, [5, 2, 3]), radii * directions)
    turning = 0.028 * offsets[:, [1, 0, 2]] * [1, 1, 0] * tail[:, None]  # km/s, with the Galaxy
    scatter = np.where(rng.random((n, 1)) < 0.8, 0.5, 1.3)
    moving = rng.normal(centre.velocity.d_xyz.value + turning, scatter)
    velocities = np.where(member[:, None], moving, rng.normal([-11, -20, -7], [30, 20, 15], (n, 3)))
    places = CartesianRepresentation(
        (centre.cartesian.xyz.value + offsets).T * u.pc,
        differentials=CartesianDifferential(velocities.T * u.km / u.s),
    )
    seen = SkyCoord(places, frame="galactic").icrs
    motions = np.column_stack([seen.pm_ra_cosdec.value, seen.pm_dec.value])
    return seen.ra.deg, seen.dec.deg, seen.distance.pc, motions


def _systems(
    rng: np.random.Generator, n: int, binary_fraction: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(n,) absolute G and BP−RP of unresolved systems, and which have a bright companion."""
    log_mass = rng.normal(-0.45, 0.42, 4 * n + 100)
    log_mass = log_mass[(log_mass > -1.05) & (log_mass < _LOG_MASSES[1])][:n]
    second = log_mass + np.log10(rng.uniform(0.1, 1, n))
    shines = (rng.random(n) < binary_fraction) & (second > _LOG_MASSES[0])

    def fluxes(log_mass: np.ndarray) -> np.ndarray:
        g, colour = _ABSOLUTE(np.maximum(log_mass, _LOG_MASSES[0])).T
        rp = g - colour * (0.62 - 0.065 * colour)
        return 10 ** (-0.4 * np.array([g, rp + colour, rp]))

    first, other = fluxes(log_mass), fluxes(second) * shines
    g, bp, rp = -2.5 * np.log10(first + other)
    return g, bp - rp, other[0] > first[0] / 10
