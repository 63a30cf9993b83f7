"""A few sweeps of a field of posts, with which kernels are compiled before real data comes."""

from collections.abc import Iterator

import numpy as np

from sweep_core.geometry import poses_along
from sweep_core.measurements import RadarSweep

_ROWS, _BINS, _BIN_SIZE, _PERIOD = 120, 100, 0.5, 0.25


def warm_up_sweeps(count: int = 6) -> Iterator[RadarSweep]:
    """Sweeps along an arc."""
    posts = np.random.default_rng(0).uniform(-40, 40, (60, 2)) @ [1, 1j]
    shares, ranges = np.arange(_ROWS) / _ROWS, _BIN_SIZE * (np.arange(_BINS) + 1)
    azimuths, offsets = 2 * np.pi * shares, _PERIOD * shares
    for index in range(count):
        x, y, yaw = poses_along(np.array([6.0, 0.0, 0.2]), _PERIOD * index + offsets).T[:, :, None]
        seen = (posts - x - 1j * y) * np.exp(-1j * (yaw + azimuths[:, None]))
        gains = np.exp(-((np.angle(seen) * _ROWS / 8) ** 2))
        tones = np.exp(-(((np.abs(seen[:, :, None]) - ranges) / _BIN_SIZE) ** 2))
        power = (100 * np.einsum("rp,rpb->rb", gains, tones)).clip(0, 255).astype(np.uint8)
        yield RadarSweep(
            _PERIOD * index,
            power,
            azimuths,
            offsets,
            _BIN_SIZE,
            _BIN_SIZE,
            0 * offsets,
            np.zeros(3),
        )
