"""Cuts scans into sectors, and carries their beams into the frame that the vehicle has reached."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from otf_line_slam.parameters import OtfLineParameters
from sweep_core.arrays import Array, Pose, kernel
from sweep_core.geometry import compose_each, wrap_angle
from sweep_core.measurements import Scan

X, Y, AGE, RANGE, BEAM, SENSOR_X, SENSOR_Y, TIME, ODOMETRY = range(9)
"""The columns of a table of beams.

`RANGE` is negative where nothing was hit. `BEAM` counts up, and the echoes of a beam share it.
Three columns from `ODOMETRY` on hold the base's pose by odometry, or NaN. A beam's two ends are
in the base frame at its own `TIME` until `carry` moves them and fills in `AGE`.
"""

NO_BEAMS = np.empty((0, ODOMETRY + 3))

_LEAST_STEP = 1e-4  # radians, for a driver that declares none
_HOLE = 20  # so many missing beams part what follows from what came before
_WHOLE = 3  # sectors that a fast scan must span to stand for itself


class Leg(NamedTuple):
    """The stretch up to one instant at which the filter stops."""

    time: float
    odometry: Pose | None
    """The base in the odometry frame at `time`."""
    beams: Array
    """The sector that is then complete. There is none at the end of a blind stretch."""


class SectorCutter:
    """Holds beams back until they fill a sector, so that partial scans add up."""

    def __init__(self, parameters: OtfLineParameters) -> None:
        self._sector = math.radians(parameters.sector)
        self._fast_turn = parameters.fast_turn
        self._held, self._held_angle = NO_BEAMS, 0.0
        self._last = np.array([math.nan, 0.0])  # the bearing and the count of the last beam
        self._whole = False

    def is_whole(self, scan: Scan) -> bool:
        """Whether the next scan is a fast scanner's, and so wide that it stands for itself."""
        if scan.lasers:
            self._whole = True
            return True
        offsets = scan.offsets
        duration = offsets.max() - offsets.min() if len(offsets) else 0.0
        if not (self._whole and duration < self._fast_turn) and len(offsets):
            last = self._last.copy()
            angle = self._tabulate(scan, last)[1][-1] + scan.angle_step
            # The pieces of one sweep lead on, and a narrow scanner's scans end alike.
            repeats = abs(wrap_angle(last[0] - self._last[0])) < 0.5 * angle
            wide = angle > self._sector * (1 if repeats else _WHOLE)
            self._whole = wide and duration * math.tau < self._fast_turn * angle
        return self._whole

    def whole_leg(self, scan: Scan, points: Array) -> Leg:
        """A scan as one sector, given its de-skewed `points` (n, 2)."""
        self._held, self._held_angle = NO_BEAMS, 0.0
        if not len(points):
            return Leg(scan.time, None, NO_BEAMS)
        still = replace(scan, points=points, offsets=np.zeros(len(points)), odometry=None)
        parts = [part for part in still.parts() if len(part.hit)]
        return Leg(
            scan.time, None, np.vstack([self._tabulate(part, self._last)[0] for part in parts])
        )

    def legs(self, scan: Scan) -> list[Leg]:
        """The legs that a scan completes, in order of time."""
        if not len(scan.hit):
            return []
        step, count = max(scan.angle_step, _LEAST_STEP), self._last[1]
        beams, turned = self._tabulate(scan, self._last)
        angle, duration = turned[-1] + step, beams[-1, TIME] - beams[0, TIME]
        fast = duration * math.tau < self._fast_turn * angle
        legs = []
        if beams[0, BEAM] - count >= _HOLE:
            legs += self._release()
            legs.append(_leg_to(beams[0], NO_BEAMS))
        parts = 1 if fast else max(round(angle / self._sector), 1)
        stops = np.searchsorted(turned, np.arange(parts + 1) * angle / parts)
        for start, stop in pairwise(stops.tolist()):
            self._held = np.vstack([self._held, beams[start:stop]])
            self._held_angle += angle / parts
            if parts > 1 or self._held_angle >= self._sector - 0.5 * step:
                legs += self._release()
        return legs

    def _release(self) -> list[Leg]:
        beams, self._held, self._held_angle = self._held, NO_BEAMS, 0.0
        return [_leg_to(beams[-1], beams)] if len(beams) else []

    @staticmethod
    def _tabulate(scan: Scan, last: Array) -> tuple[Array, Array]:
        """The table of a scan's beams in order of time, and the angle (n,) swept up to each."""
        beams = np.empty((len(scan.hit), ODOMETRY + 3))
        beams[:, :2], beams[:, RANGE] = scan.points, scan.hit
        beams[:, SENSOR_X], beams[:, SENSOR_Y] = scan.origin[:2]
        beams[:, TIME] = scan.time + scan.offsets
        if scan.odometry is not None and scan.motion is not None:
            beams[:, ODOMETRY:] = compose_each(scan.odometry.reshape(1, 3), scan.motion)
        else:
            beams[:, ODOMETRY:] = (
                np.nan if scan.odometry is None or scan.offsets.any() else scan.odometry
            )
        if scan.offsets[0] > scan.offsets[-1]:
            beams = beams[::-1]
        beams = beams[np.argsort(beams[:, TIME], kind="stable")]
        return beams, _number(beams, max(scan.angle_step, _LEAST_STEP), last)


def _leg_to(beam: Array, beams: Array) -> Leg:
    odometry = None if math.isnan(beam[ODOMETRY]) else beam[ODOMETRY:].copy()
    return Leg(float(beam[TIME]), odometry, beams)


def joined(leftover: Array, leg: Leg) -> tuple[Leg, int]:
    """A leg with the beams that the last sector left, if they lead up to it; and how many."""
    if not len(leftover) or leg.beams[0, BEAM] - leftover[-1, BEAM] >= _HOLE:
        return leg, 0
    return leg._replace(beams=np.vstack([leftover, leg.beams])), len(leftover)


@kernel
def _number(beams: Array, step: float, last: Array) -> Array:
    """Fill in `RANGE`, which holds whether each hit, and `BEAM`. Gives the angle swept."""
    turned = np.zeros(len(beams))
    for i in range(len(beams)):
        dx, dy = beams[i, X] - beams[i, SENSOR_X], beams[i, Y] - beams[i, SENSOR_Y]
        bearing = math.atan2(dy, dx)
        turn = abs(wrap_angle(bearing - last[0]))
        last[0] = bearing
        last[1] += turn > 0.25 * step if turn < _HOLE * step else _HOLE
        if i:
            turned[i] = turned[i - 1] + turn
        beams[i, RANGE], beams[i, BEAM] = math.hypot(dx, dy) if beams[i, RANGE] else -1.0, last[1]
    return turned


def carry(leg: Leg, twist: Array, measured: Array | None) -> Array:
    """A leg's beams in the base frame at its end.

    `twist` is the estimated velocity, and `measured` odometry's. Odometry gives the shape of the
    motion, and their difference is added to it. Without it the velocity is held.
    """
    if leg.odometry is None or math.isnan(leg.beams[:, ODOMETRY].sum()):
        return _carry(leg.beams, leg.time, np.full(3, np.nan), twist)
    return _carry(
        leg.beams, leg.time, leg.odometry, np.zeros(3) if measured is None else twist - measured
    )


@kernel
def _carry(beams: Array, time: float, odometry: Pose, twist: Array) -> Array:
    carried = beams.copy()
    ahead_x, ahead_y = math.cos(odometry[2]), math.sin(odometry[2])
    for beam in carried:
        beam[AGE] = age = time - beam[TIME]
        if age == 0.0:
            continue
        c, s = math.cos(0.5 * age * twist[2]), -math.sin(0.5 * age * twist[2])
        turn = -age * twist[2]
        x, y = -age * (c * twist[0] - s * twist[1]), -age * (s * twist[0] + c * twist[1])
        if not math.isnan(odometry[0]):
            dx, dy = beam[ODOMETRY] - odometry[0], beam[ODOMETRY + 1] - odometry[1]
            x, y = x + ahead_x * dx + ahead_y * dy, y + ahead_x * dy - ahead_y * dx
            turn += beam[ODOMETRY + 2] - odometry[2]
        c, s = math.cos(turn), math.sin(turn)
        for column in (X, SENSOR_X):
            u, v = beam[column], beam[column + 1]
            beam[column], beam[column + 1] = x + c * u - s * v, y + s * u + c * v
    return carried
