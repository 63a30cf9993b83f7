"""Height, roll and pitch for the trajectory, revised by what the filter learnt afterwards.

Tilt shows only in the motion that follows it, and is told from the accelerometer's bias only
after a turn. So a Rauch-Tung-Striebel pass carries the filter's corrections back in time.
"""

import numpy as np

from hector_mapping.inertial.strapdown import ATTITUDE, POSITION, SIZE
from sweep_core.arrays import Array, brief
from sweep_core.rows import Rows

_LAG = 800  # steps of the filter after which a scan's values may be left as they are


class Smoother:
    """Keeps z, roll and pitch for each scan, and the filter's last steps."""

    def __init__(self) -> None:
        self._tilts = Rows(3)
        self._open: list[tuple[int, int, float]] = []  # row, step and yaw of scans still revised
        self._gains = np.zeros((2 * _LAG, SIZE, SIZE), dtype=np.float32)
        self._corrections = np.zeros((2 * _LAG + 1, SIZE))
        self._steps = 0

    def __len__(self) -> int:
        return len(self._tilts)

    def note_step(self, before: Array, transition: Array, after: Array) -> None:
        """Take a prediction: the covariance before it, its transition, and the covariance after."""
        if self._steps == len(self._gains):
            self._settle(_LAG)
        self._gains[self._steps] = _gain(before, transition, after)
        self._steps += 1
        self._corrections[self._steps] = 0.0

    def note_correction(self, change: Array) -> None:
        """Take a change (17,) that a measurement made to the state."""
        self._corrections[self._steps] += change

    def add(self, height: float, roll: float, pitch: float, yaw: float) -> None:
        """Take a scan at the filter's present step."""
        self._open.append((len(self._tilts), self._steps, yaw))
        self._tilts.append((height, roll, pitch))

    def add_level(self) -> None:
        """Take a scan whose tilt is not known."""
        self._tilts.append((self._tilts.all[-1, 0] if len(self) else 0.0, 0.0, 0.0))

    def close(self) -> None:
        """The filter has ended. Its scans are revised for the last time."""
        self._settle(self._steps + 1)

    def retract(self, first: int) -> None:
        """The filter has proved wrong since scan number `first`: take those scans as level."""
        self._open.clear()
        self._tilts.all[first:] = (self._tilts.all[first - 1, 0] if first else 0.0, 0.0, 0.0)

    def tilts(self) -> Array:
        """(n, 3) z, roll and pitch of every scan."""
        tilts = self._tilts.all.copy()
        self._revise(tilts, self._open)
        return tilts

    def _revise(self, tilts: Array, scans: list[tuple[int, int, float]]) -> None:
        if not scans:
            return
        rows, steps, yaws = (np.array(column) for column in zip(*scans))
        errors = _smoothed(self._gains, self._corrections, self._steps)[steps]
        turns = (errors[:, ATTITUDE] + 1j * errors[:, ATTITUDE + 1]) * np.exp(-1j * yaws)
        rolls = turns.real / np.maximum(np.cos(tilts[rows, 2]), 0.1)
        tilts[rows] += np.column_stack([errors[:, POSITION + 2], rolls, turns.imag])

    def _settle(self, steps: int) -> None:
        """Revise the scans of the first `steps` for good, and forget those steps."""
        self._revise(self._tilts.all, [scan for scan in self._open if scan[1] < steps])
        self._open = [(row, step - steps, yaw) for row, step, yaw in self._open if step >= steps]
        self._steps = left = max(self._steps - steps, 0)
        self._gains[:left] = self._gains[steps : steps + left]
        self._corrections[1 : left + 1] = self._corrections[steps + 1 : steps + left + 1]


@brief
def _gain(before: Array, transition: Array, after: Array) -> Array:
    return (transition @ before).T @ np.linalg.inv(after)


@brief
def _smoothed(gains: Array, corrections: Array, steps: int) -> Array:
    """What to add (steps + 1, 17) to the filter's estimate after each step."""
    errors = np.zeros((steps + 1, SIZE))
    for k in range(steps - 1, -1, -1):
        for i in range(SIZE):
            for j in range(SIZE):
                errors[k, i] += gains[k, i, j] * (errors[k + 1, j] + corrections[k + 1, j])
    return errors
