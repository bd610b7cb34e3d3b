"""Which coordinates suit a table's field best."""

import numpy as np

from hiermember._model.field.chart import Chart
from hiermember._model.field.edges import cut_away
from hiermember._model.field.fit import FieldFit
from hiermember._model.fixed.clump import Clump
from hiermember._model.fixed.maps import project
from hiermember._model.fixed.selection import Selection
from hiermember._model.sources import Sources

_ROWS, _COMPONENTS, _STEPS = 2000, 8, 12  # of each trial fit
_SOFTENING = 10.0  # times the median error of the parallax
_WIDE = 6.0  # deg, at which the Sun's reflex motion has turned by about 2 km/s


def best_chart(
    sources: Sources,
    selection: Selection,
    grey: np.ndarray,
    clump: Clump,
    origin: np.ndarray | None,
    rng: np.random.Generator,
) -> Chart:
    """That in which a small mixture gives some of these field stars the highest likelihood."""
    data, sky, *_ = sources.take(rng.permutation(len(sources.data))[:_ROWS])
    charts, axes = [Chart()], len(clump.motion)
    if axes > 2 and data.measured[:, 2].any():
        softening = _SOFTENING * np.sqrt(np.median(data.variance[data.measured[:, 2], 2]))
        scaled = float(softening), max(float(clump.motion[2]), 0.0)
        charts += [Chart(*scaled), Chart(*scaled, np.pad(grey, (axes, 0)))]
    if sky is not None and origin is not None and _is_wide(sky, origin):
        charts = [chart.widened(data, sky, origin) for chart in charts]
    if len(charts) == 1:
        return charts[0]

    def likelihood(chart: Chart) -> float:
        charted, log_jacobian = chart.charted(data, sky)
        weights, no_map = np.ones(len(data)), (np.empty((len(data), 0)), np.empty(0))
        rules = FieldFit(charted, chart, selection, grey, clump, *no_map)
        field = rules.fitted(weights, rng, most=_COMPONENTS, steps=_STEPS).mixture
        inside = field.weights @ cut_away(field, chart, selection)[0]
        return float(np.mean(field.log_density(charted) + log_jacobian) - np.log(inside))

    return max(charts, key=likelihood)


def _is_wide(sky: np.ndarray, origin: np.ndarray) -> bool:
    radii = np.hypot(*project(sky, origin).T)
    return bool(np.mean(radii > _WIDE) > 0.1)
