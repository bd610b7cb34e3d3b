"""The stage of evolution at each point of an isochrone, where PARSEC's labels leave it out."""

import numpy as np

from hiermember._masses.isochrones.grid import CLUMP, DWARF, GIANT, LOG_L, LOG_T, SUBGIANT

# In log temperature: the fall that no hook makes, where giants begin, and the least blue loop.
_CROSSING, _COOL, _LOOP = 0.15, 3.7, 0.02


def completed(stage: np.ndarray, points: np.ndarray, labelled: np.ndarray) -> np.ndarray:
    """(n,) stages that never fall, for points in order of mass.

    In PARSEC v2.0 the heaviest stars have the label of those that are still contracting, whatever
    their stage. So the points after the last that is ``labelled`` go by the isochrone's shape.
    """
    beyond = np.arange(len(stage)) > np.flatnonzero(labelled).max(initial=-1)
    return np.maximum.accumulate(np.where(beyond, _by_shape(points), stage))


def _by_shape(points: np.ndarray) -> np.ndarray:
    """Subgiants begin at the hook's blue tip, giants at the foot of their branch, and so on."""
    heat, light, stage = points[:, LOG_T], points[:, LOG_L], np.full(len(points), DWARF)
    if not (crossing := heat < np.maximum.accumulate(heat) - _CROSSING).any():
        return stage
    hook = np.flatnonzero(np.diff(heat[: crossing.argmax()], prepend=-np.inf) > 0)[-1]
    stage[max(hook, 1) :] = SUBGIANT
    if not (cool := (stage > DWARF) & (heat < _COOL)).any():
        return stage
    start = cool.argmax()
    loop = heat[start:] > np.minimum.accumulate(heat[start:]) + _LOOP
    end = start + loop.argmax() if loop.any() else len(heat)
    tip = start + heat[start:end].argmin()
    stage[start + light[start : tip + 1].argmin() :] = GIANT
    stage[tip + 1 :] = CLUMP if loop.any() else GIANT
    return stage
