"""What the package raises and warns with."""


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class FitWarning(UserWarning):
    """A result was produced, but there is a reason to doubt it."""
