from dataclasses import replace

import numpy as np
import pytest

from hiermember._report.page import report_html


@pytest.fixture(scope="session")
def awkward_text():
    """Valid in a table, but markup to a browser and broken mathematics to matplotlib."""
    return '<img src="missing.png">$\\frac$&'


@pytest.fixture(scope="session")
def awkward(fitted, awkward_text):
    """``fitted`` with that text wherever a user's words can go, and methods that disagree."""
    catalogue = fitted.catalogue
    first, *others = catalogue.quantities
    named = replace(
        catalogue,
        ids=np.strings.add(awkward_text, catalogue.ids.astype(str)),
        id_column=awkward_text,
        quantities=(replace(first, column=awkward_text), *others),
    )
    return replace(
        fitted,
        catalogue=named,
        probabilities=fitted.probabilities | {"p_em": fitted.probabilities["p_em"][::-1]},
        summary=fitted.summary | {"warnings": [awkward_text], "notes": [awkward_text]},
    )


@pytest.fixture(scope="session")
def page(awkward):
    return report_html(awkward)
