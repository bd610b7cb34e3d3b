"""What holds for every term that is listed, and for the manual's example of a new one."""

import os
import re
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from hiermember._model.components import ON_THE_SKY
from hiermember._model.fixed.sky import even_places
from hiermember._model.generate import field_like, replica
from hiermember._model.stars import lay_out

BATCHES, SIZE = 40, 400


@pytest.fixture(scope="module")
def scores(toy_maker, likelihood_of):
    """The likelihood's slopes in standard errors, on sources drawn with one term changed or none.

    Their mean is 0 only if the sources are drawn from the density that is evaluated.
    """
    extras = "dust populations sky perspective velocities zones map wobble limit"
    toy = toy_maker(2, 3, extras, 3000)
    frame, rng = toy.frame, np.random.default_rng(0)
    real = toy.sources.take(toy.sources.data.measured[:, 2] & ~np.isnan(toy.sources.sky[:, 0]))
    places, lenders = even_places(frame.sky, real.sky), real.take(rng.integers(2000, size=300_000))
    zones = frame.zones.integrated(
        [field_like(frame, None, lenders, places, rng)], frame.perspective
    )
    frame = replace(frame, zones=zones)
    p = frame.layout.unpack(toy.vector) | {"member_fraction": 0.5, "radial_motion": 60.0}
    assumed = frame.layout.pack(p | {"radial_velocity": 5.0})
    p = frame.layout.unpack(assumed)

    @cache
    def found(changed=()):
        # Each is halved, or reversed if it can be negative. The curve has to stay in the table.
        other = {k: p[k] * (0.5 if (p[k] > 0).all() else -1) for k in changed if k != "curve"}
        like = lenders.take(slice(BATCHES * SIZE))
        drawn = replica(frame, frame.layout.pack(p | other), like, places, rng)
        batches = (drawn.take(slice(i, None, BATCHES)) for i in range(BATCHES))
        laid_out = (lay_out(frame, x, assumed, tolerance=1e-7) for x in batches)
        slopes = np.array([likelihood_of(frame, x)(assumed)[1] for x in laid_out])
        return frame.layout.unpack(slopes.mean(0) / (slopes.std(0) / BATCHES**0.5 + 1e-9))

    return found


@pytest.mark.parametrize("term", ON_THE_SKY.terms, ids=lambda term: term.name)
def test_a_terms_draw_follows_its_density(scores, term):
    def largest(found):
        return max(np.abs(found[name]).max(initial=0) for name in term.parameters)

    assert 0 < largest(scores()) < 4.5 < largest(scores(term.parameters))


FIT = """
import sys, types, warnings
from pathlib import Path
import numpy as np
import hiermember as hm
from hiermember import _model
from hiermember._model import terms

folder, line = Path(sys.argv[1]), sys.argv[2]
terms.__path__.append(str(folder))
listing = (Path(_model.__file__).parent / "components.py").read_text()
module = sys.modules["hiermember._model.components"] = types.ModuleType("components")
after = "terms.perspective.Approach(),"
exec(listing.replace(after, after + line), vars(module))

warnings.simplefilter("ignore", hm.FitWarning)

def spin(table):
    table = table[table["true_member"]]
    east = (table["ra"] - table["ra"].mean()) * np.cos(np.radians(table["dec"].mean()))
    return np.polyfit(np.asarray(east), np.asarray(table["pmdec"]), 1)[0]

table = hm.demo_catalogue(200, 400, random_seed=1)
before, member = spin(table), table["true_member"].value
east = (table["ra"].value - 56.6) * np.cos(np.radians(24.1))
table["pmra"] += 0.6 * member * (table["dec"].value - 24.1)
table["pmdec"] -= 0.6 * member * east
result = hm.fit(table, "seed", sky=True, method="bayes", quick=True, progress=False)
found = result.summary["parameters"]["rotation"]
print(found["mean"], found["sd"], spin(hm.simulate(result, rows=6000)) - before)
"""


def test_the_manuals_example_is_one_file_and_one_line(tmp_path):
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text(encoding="utf-8")
    _, source, line = re.findall(r"```\w*\n(.*?)```", page, re.DOTALL)
    (tmp_path / "rotation.py").write_text(source, encoding="utf-8")
    command = [sys.executable, "-P", "-c", FIT, tmp_path, line.strip()]
    alone = os.environ | {"NUMBA_NUM_THREADS": "1"}
    done = subprocess.run(command, capture_output=True, text=True, env=alone, check=False)
    assert done.returncode == 0, done.stderr
    mean, sd, simulated = map(float, done.stdout.split())
    assert abs(mean - 0.6) < 3 * sd < 0.3
    assert simulated == pytest.approx(-mean, abs=0.25)
