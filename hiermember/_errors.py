"""What the package raises and warns with."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class FitWarning(UserWarning):
    """A result was produced, but there is a reason to doubt it."""


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence, with a space before it, that offers the closest known name; '' if none is."""
    matches = get_close_matches(name, list(known), n=1, cutoff=0.5)
    return f" Did you mean {matches[0]!r}?" if matches else ""
