"""The mixture's components, each a share and a list of terms. A new term is listed here."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

from hiermember._model import terms
from hiermember._model.term import Dimensions, Parameters, Shift, Stars, Term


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
CLUSTER_IN_SPACE = Component(
    CLUSTER.share,
    (
        terms.sequence.Sequence(),
        terms.space.Space(),
        terms.tails.Tails(),
        terms.dust.Dust(),
        terms.velocity.RadialVelocity(),
    ),
)


@dataclass(frozen=True)
class Makeup:
    """A model's two components, and the names that their terms bring."""

    cluster: Component
    field: Component

    def __reduce__(self) -> str:
        """A worker that is sent a run finds its makeup by name."""
        return "IN_SPACE" if self is IN_SPACE else "ON_THE_SKY"

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The cluster's, and then the field's."""
        return *self.cluster.terms, *self.field.terms

    @cached_property
    def free(self) -> Dimensions:
        """The dimensions of every free variable that such a model can have."""
        return {k: x for term in self.terms for k, x in term.free.items()} | {"member_fraction": ()}

    @cached_property
    def derived(self) -> Dimensions:
        """The same for those that follow from them."""
        return {name: x for term in self.terms for name, x in term.derived.items()}

    @cached_property
    def dimensions(self) -> Dimensions:
        """Both."""
        return self.free | self.derived

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """What the likelihood takes. The sequence's come first, where its kernel looks for them."""
        return *(name for term in self.terms for name in term.parameters), "member_fraction"

    @cached_property
    def neutral(self) -> dict[str, float]:
        """As the terms give it."""
        return {name: x for term in self.terms for name, x in term.neutral.items()}

    @cached_property
    def columns(self) -> dict[str, str]:
        """Of the sources. The candidates come first, and only they have the cluster's."""
        return {
            "rows": "lvector",  # (candidate,) their rows in the catalogue
            "places": "lvector",  # where each of the sources that were given lies in this order
            "weights": "dvector",  # (n,) the rows that each stands for; 0 with nothing measured
            **{name: kind for term in self.terms for name, kind in term.columns.items()},
        }


ON_THE_SKY, IN_SPACE = Makeup(CLUSTER, FIELD), Makeup(CLUSTER_IN_SPACE, FIELD)
