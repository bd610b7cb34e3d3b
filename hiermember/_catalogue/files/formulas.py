"""Text in CSV that a spreadsheet would run as a formula, and the apostrophe that prevents it."""

import pyarrow as pa
import pyarrow.compute as pc

# A sign before nothing but digits and separators, as in a declination, can call nothing.
_FORMULA = r"(\s*(?:[=@]|[-+].*[^\d\s.,:]).*)$"


def guarded(texts: pa.Array) -> pa.Array:
    """With an apostrophe before each text that would start a formula."""
    return pc.replace_substring_regex(texts, f"(?s)^{_FORMULA}", r"'\1")


def unguarded(texts: pa.Array) -> pa.Array:
    """The inverse of ``guarded``."""
    return pc.replace_substring_regex(texts, f"(?s)^'{_FORMULA}", r"\1")
