"""The mixture's components, each a share and a list of terms. A new term is listed here."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

from hiermember._model import terms
from hiermember._model.term import Parameters, Shift, Stars, Term


class Component(NamedTuple):
    """Its ``terms`` are drawn in their order, so each may depend on those before it."""

    share: Callable[[Parameters], Any]
    terms: tuple[Term, ...]

    def shift(self, p: Parameters, stars: Stars) -> Shift:
        """That of all its terms."""
        return reduce(Shift.plus, (term.shift(p, stars) for term in self.terms))

    def log_densities(self, p: Parameters, stars: Stars) -> dict[str, Any]:
        """(n,) for each of its terms that has one, by name."""
        shift = self.shift(p, stars)
        found = {term.name: term.log_density(p, stars, shift) for term in self.terms}
        return {name: x for name, x in found.items() if x is not None}


CLUSTER = Component(
    lambda p: p["member_fraction"],
    (
        terms.sequence.Sequence(),
        terms.sky.Profile(),
        terms.dust.Dust(),
        terms.motion.Motion(),
        terms.perspective.Approach(),
        terms.velocity.RadialVelocity(),
    ),
)
FIELD = Component(lambda p: 1 - p["member_fraction"], (terms.field.FieldStars(),))
TERMS = (*CLUSTER.terms, *FIELD.terms)
