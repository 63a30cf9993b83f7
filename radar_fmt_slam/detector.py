"""The radar's detector, and what it has learnt of the receiver."""

import cv2
import numpy as np

from radar_fmt_slam.echoes import Echoes, no_echoes
from radar_fmt_slam.fixed_echoes import FixedEchoes
from radar_fmt_slam.noise_floor import over_noise
from radar_fmt_slam.radar_echoes import coarsened, echoes_in
from sweep_core.arrays import Array
from sweep_core.measurements import RadarSweep

_LEAST_SIDE = 8
_OVERSAMPLED, _ROWS_IN_A_BEAM = 2.8, 1.15  # rows over which echoes are half correlated
_LINEAR = 8.0  # times the threshold; on a log scale no echoes are so strong
_LEVELS_PER_NEPER = 26.0  # three for each decibel


class Detector:
    """Give it every sweep of one radar. The first that shows anything settles how it is read."""

    def __init__(self) -> None:
        self._fixed = FixedEchoes()
        self._shape: tuple[int, ...] = ()
        self._rows_joined, self._is_linear = 1, False

    def echoes(self, sweep: RadarSweep, threshold: float, twist: Array) -> Echoes:
        """`threshold` is in deviations of the noise. `twist` is a guess at the base's velocity."""
        if min(sweep.power.shape) < _LEAST_SIDE:
            return no_echoes()
        if sweep.power.shape[1:] != self._shape and sweep.has_returns:
            self._learn(sweep, twist)
        power, beams, ranges = coarsened(sweep, twist, self._rows_joined)
        strength = over_noise(
            _LEVELS_PER_NEPER * np.log1p(power) if self._is_linear else power, threshold
        )
        self._fixed.remove(strength, beams.azimuths)
        return echoes_in(strength, beams, ranges)

    def _learn(self, sweep: RadarSweep, twist: Array) -> None:
        """Speckle splits an echo that is many rows wide, and strong ones drown a linear scale."""
        strength = over_noise(coarsened(sweep, twist, 1)[0], 4.0)
        width = _beam_width(strength)
        joined = round(width / _ROWS_IN_A_BEAM) if width > _OVERSAMPLED else 1
        self._rows_joined = max(min(joined, len(strength) // 100), 1)
        self._is_linear = bool(np.percentile(strength[::2, ::2], 99.5) > _LINEAR)
        self._shape = sweep.power.shape[1:]


def _beam_width(strength: Array) -> float:
    """The lag in rows at which the echoes' autocorrelation has fallen to a half."""
    echoes = np.maximum(strength[:, ::2] - 0.5, 0.0)
    echoes -= cv2.blur(echoes, (1, max(len(echoes) // 12, 5)))
    sums = np.array([np.vdot(echoes[lag:], echoes[: len(echoes) - lag]) for lag in range(8)])
    return (
        float(np.interp(-0.5 * sums[0], -np.minimum.accumulate(sums), np.arange(8)))
        if sums[0]
        else 0.0
    )
