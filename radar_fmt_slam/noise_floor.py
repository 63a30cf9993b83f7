"""Measures a sweep's noise, whether its receiver gives it raw, on a log scale or cut off."""

import cv2
import numpy as np

from sweep_core.arrays import Array

_BLUR = 0.65  # cells
_LEAST_NOISE = 0.5  # grey levels: what rounding alone leaves
_CUT_OFF = 0.3  # with more of the cells than this at zero, the receiver has applied a threshold
_TILE = 12  # cells
_CLUTTER = 0.06  # of the usual strong echo: the noise, where none is left to be measured


def over_noise(power: Array, threshold: float) -> Array:
    """The smoothed `power` (rows, bins) over its floor, in units of `threshold` deviations."""
    level: Array = cv2.GaussianBlur(power, (5, 5), _BLUR)
    sample = power[::3, ::3]
    is_cut_off = np.mean(sample == sample.min()) > _CUT_OFF
    noise = _level_cut_off(level) if is_cut_off else _level(level)
    level *= 1 / (threshold * max(noise, _LEAST_NOISE))
    return level


def _level(level: Array) -> float:
    """Take the floor off, in place, and give the noise's deviation."""
    # The floor changes with range, and a saturated receiver lifts it along a whole beam.
    floor = _median(level[:: max(len(level) // 50, 1)].T).copy()
    level -= cv2.blur(floor[None], (5, 1))
    level -= _median(level[:, :: max(level.shape[1] // 80, 1)])[:, None]
    return 1.4826 * float(_median(np.abs(level[::5, ::5]).ravel()))


def _level_cut_off(level: Array) -> float:
    """Medians are zero here, or else a shore's. The quiet tiles show what noise is left."""
    level -= np.sort(level, axis=0)[len(level) // 10]
    size = (max(level.shape[1] // _TILE, 1), max(len(level) // _TILE, 1))
    mean, square = (cv2.resize(x, size, interpolation=cv2.INTER_AREA) for x in (level, level**2))
    level -= float(np.median(mean))
    deviation = float(np.median(np.sqrt(np.maximum(square - mean**2, 0.0))))
    echoes = level[level > 4 * deviation + 1]
    return max(deviation, _CLUTTER * float(np.percentile(echoes, 90))) if len(echoes) else deviation


def _median(values: Array) -> Array:
    """Along the last axis. For short rows, sorting is several times faster than `np.median`."""
    return np.sort(values, axis=-1)[..., values.shape[-1] // 2]
