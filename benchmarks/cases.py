"""Case folders, and scores against their answers.

A case holds ``catalogue.*``, ``seeds.csv`` and ``answers.csv.gz``. The answers have a row for each
source, with ``member`` and ``scored`` as 0 or 1.
"""

import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score, f1_score

import hiermember as hm


@dataclass(frozen=True)
class Case:
    folder: Path

    @property
    def catalogue(self) -> Path:
        return next(self.folder.glob("catalogue.*"))

    @property
    def seeds(self) -> Path:
        return self.folder / "seeds.csv"

    @property
    def answers(self) -> pd.DataFrame:
        return pd.read_csv(self.folder / "answers.csv.gz")

    def scores(self, probability: np.ndarray, rows: np.ndarray | None = None) -> dict[str, float]:
        """Over the scored rows, or those of them in the mask ``rows``."""
        answers = self.answers
        used = (answers.scored == 1).to_numpy() & (True if rows is None else rows)
        member, p = answers.member.to_numpy()[used], np.nan_to_num(np.asarray(probability))[used]
        # Sources above 0.05, in five bins of probability: claimed less observed members.
        excess = pd.Series(p - member).groupby(
            pd.cut(p, [0.05, 0.25, 0.5, 0.75, 0.95, 2], right=False), observed=True
        )
        return {
            "ap": average_precision_score(member, p),
            "f1": f1_score(member, p >= 0.5),
            "calibration": excess.sum().abs().sum() / max(excess.size().sum(), 1),
            "count": p.sum() / member.sum(),
        }


def cases_in(folders: list[Path]) -> list[Case]:
    """Each folder that is a case, and the cases inside each that is not."""
    found = (sorted(folder.glob("**/answers.csv.gz")) for folder in folders)
    return [Case(path.parent) for paths in found for path in paths]


def timed_fit(*arguments, **options) -> tuple["hm.Result", float]:
    """``hm.fit`` in silence, and its seconds."""
    began = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = hm.fit(*arguments, progress=False, **options)
    return result, time.perf_counter() - began


def row(*cells: object) -> None:
    """Print a line of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))
