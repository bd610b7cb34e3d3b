"""The model's terms for each source, at any values of its parameters."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy.special import expit

from hiermember._kernels import members
from hiermember._kernels.threads import chunks, in_threads
from hiermember._model.field import earlier
from hiermember._model.frame import Frame
from hiermember._model.layout import DIMENSIONS, PARAMETERS
from hiermember._model.sources import Sources
from hiermember._model.stars import Stars, lay_out

CHUNK = 16_384
_AT_ONCE = 32_768  # draws × sources, so that the arrays stay in the processor's cache


def terms(
    frame: Frame,
    stars: Stars,
    vectors: np.ndarray,
    names: Sequence[str],
    evidence: tuple[np.ndarray, np.ndarray] | None = None,
) -> np.ndarray:
    """(name, draw, n) terms of the candidates of ``stars``, in the order in which they were given.

    ``vectors`` are (draw, size). A name is one of ``log_odds``, ``log_likelihood``, ``sky`` and
    ``field``, or of the kernels' ``ROWS``. Any ``evidence`` is the (draw, factor) loadings and the
    (factor, 2, n) basis of further log densities, as a member and as field.
    """
    n, mixed = len(stars.rows), tuple(name for name in names if name not in members.ROWS)
    stars = stars._replace(log_field=stars.log_field[:n], field_basis=stars.field_basis[:n])
    mixture = _mixture(mixed, bool(frame.patch))
    places, result = stars.places[stars.places < n], np.empty((len(names), len(vectors), n))
    for part in chunks(len(vectors), _AT_ONCE // (n + 1) + 1):
        works = (members.densities(vector, stars.table) for vector in vectors[part])
        rows = np.stack([members.by_source(x, stars.table).copy() for x in works], axis=1)
        named, added = dict(zip(members.ROWS, rows, strict=True)), np.zeros((2, *rows.shape[1:]))
        if evidence is not None:
            added = np.einsum(
                "df,fcn->cdn", evidence[0][part], evidence[1][..., np.argsort(places)]
            )
        p = frame.layout.unpack(vectors[part]).values()
        named |= zip(mixed, mixture(*p, named["cluster"], *added, *stars), strict=True)
        result[:, part] = [named[name][:, places] for name in names]
    return result


@cache
def _mixture(names: tuple[str, ...], is_earlier: bool) -> Callable[..., Sequence[np.ndarray]]:
    """The model's own mixture, as a NumPy function of several draws at once."""
    # PyMC takes seconds to import, and much can be done with a run that needs no scoring.
    import pytensor.tensor as pt

    from hiermember._model import hierarchy
    from hiermember._model.backends import batched_function
    from hiermember._model.observed import symbolic_stars

    p = {name: pt.tensor(name, shape=(None,) * len(DIMENSIONS[name])) for name in PARAMETERS}
    stars, (cluster, for_member, for_field) = symbolic_stars(), pt.dvectors(3)
    log_field = (earlier if is_earlier else hierarchy.field).log_density(p, stars)
    as_member, as_field = hierarchy.mixture(p, stars, cluster, log_field)
    as_member, as_field = as_member + for_member, as_field + for_field
    outputs = {
        "log_odds": as_member - as_field,
        "log_likelihood": hierarchy.either(as_member, as_field),
        "sky": hierarchy.sky.log_density(p, stars),
        "field": log_field,
    }
    each = [*p.values(), cluster, for_member, for_field]
    return batched_function(each, stars, [outputs[name] for name in names])


def mean_probabilities(frame: Frame, stars: Stars, vectors: np.ndarray) -> np.ndarray:
    """(n,) the membership probabilities of ``stars``, averaged over (draw, size) ``vectors``."""
    return np.asarray(expit(terms(frame, stars, vectors, ["log_odds"])[0]).mean(axis=0))


def exact_probabilities(frame: Frame, sources: Sources, vectors: np.ndarray) -> np.ndarray:
    """The same with every Gaussian for every source."""

    def score(rows: slice) -> np.ndarray:
        return mean_probabilities(frame, lay_out(frame, sources.take(rows), None), vectors)

    return np.concatenate(in_threads(score, chunks(len(sources.data), 512)))


def probabilities(
    frame: Frame, sources: Sources, vectors: np.ndarray, boost: np.ndarray | None = None
) -> np.ndarray:
    """(n,) rough membership probabilities, averaged over (draw, size) ``vectors``.

    ``boost``, (n,), is added to the log odds.
    """

    def score(rows: slice) -> np.ndarray:
        stars = lay_out(frame, sources.take(rows), vectors.mean(axis=0), tolerance=1e-2)
        (odds,) = terms(frame, stars, vectors, ["log_odds"])
        return np.asarray(expit(odds if boost is None else odds + boost[rows]).mean(axis=0))

    return np.concatenate(in_threads(score, chunks(len(sources.data), CHUNK // 4)))
