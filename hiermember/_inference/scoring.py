"""The model's terms for each source, at any values of its parameters."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy.special import expit

from hiermember._kernels.threads import chunks, in_threads
from hiermember._model.components import IN_SPACE, Makeup
from hiermember._model.frame import Frame
from hiermember._model.sources import Sources
from hiermember._model.stars import lay_out
from hiermember._model.term import Stars
from hiermember._model.terms import field, sequence, space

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

    ``vectors`` are (draw, size). A name is that of a term, or one of ``cluster`` for their sum,
    ``log_odds``, ``log_likelihood`` and ``binary``. In space there are also ``distance``, ``doubt``
    and ``tail``. Any ``evidence`` is the (draw, factor) loadings
    and the (factor, 2, n) basis of further log densities, as a member and as field.
    """
    n, function = len(stars.rows), _mixture(tuple(names), frame.makeup, bool(frame.patch))
    stars = Stars(stars, log_field=stars.log_field[:n], field_basis=stars.field_basis[:n])
    places, result = stars.places[stars.places < n], np.empty((len(names), len(vectors), n))
    each = 16 if frame.volume else 1  # the numbers that the graph holds for a source, roughly
    for part in chunks(len(vectors), _AT_ONCE // (each * (n + 1)) + 1):
        added = np.zeros((2, len(vectors[part]), n))
        if evidence is not None:
            basis = evidence[1][..., np.argsort(places)]
            added = np.einsum("df,fcn->cdn", evidence[0][part], basis)
        p = frame.layout.unpack(vectors[part]).values()
        result[:, part] = [x[:, places] for x in function(*p, *added, *stars.values())]
    return result


@cache
def _mixture(
    names: tuple[str, ...], makeup: Makeup, is_earlier: bool
) -> Callable[..., Sequence[np.ndarray]]:
    """The model's own mixture, as a NumPy function of several draws at once."""
    from hiermember._model.backends import batched_function, merged

    varying, fixed, outputs = _graphs(makeup, is_earlier)
    return batched_function(varying, fixed, merged([outputs[name] for name in names]))


@cache
def _graphs(makeup: Makeup, is_earlier: bool) -> tuple[list[Any], list[Any], dict[str, Any]]:
    """The inputs that differ between draws, those that do not, and every term by its name."""
    # PyMC takes seconds to import, and much can be done with a run that needs no scoring.
    import pytensor.tensor as pt

    from hiermember._model import hierarchy
    from hiermember._model.observed import symbolic_stars

    p = {k: pt.tensor(k, shape=(None,) * len(makeup.dimensions[k])) for k in makeup.parameters}
    stars, added, cluster = symbolic_stars(makeup), pt.dvectors(2), makeup.cluster
    others = (
        makeup.field._replace(terms=(field.EarlierFieldStars(),)) if is_earlier else makeup.field
    )
    pair = hierarchy.mixture(p, stars, Makeup(cluster, others))
    as_member, as_field = (x + y for x, y in zip(pair, added, strict=True))
    outputs = cluster.log_densities(p, stars)
    outputs |= others.log_densities(p, stars) | {
        "cluster": sum(outputs.values()),
        "log_odds": as_member - as_field,
        "log_likelihood": as_field + pt.softplus(as_member - as_field),
        "binary": sequence.summed(p, stars, cluster.shift(p, stars))[1],
    }
    if makeup is IN_SPACE:
        found = space.sighted(p, stars)
        outputs |= {"distance": found.distance, "doubt": found.doubt}
        outputs["tail"] = space.in_the_tails(found)
    return [*p.values(), *added], list(stars.values()), outputs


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
