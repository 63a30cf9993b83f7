"""The evidence that is gathered on one laser."""

import math
from collections import deque

from sweep_core.arrays import Pose
from sweep_core.backend import Estimate
from sweep_core.measurements import Scan
from sweep_core.odometry.scan_odometry import Match, ScanOdometry
from sweep_slam.calibration.evidence import Sample
from sweep_slam.calibration.witness import PathLog
from sweep_slam.pipeline.sensors.laser import View

_FIRST_SAMPLES, _SAMPLE_INTERVAL, _MOST_SAMPLES = 3, 0.14, 300


class LaserLog:
    """Some of its scans, and the path that they show.

    A lone laser's path is the back end's. Each of several follows its own by scan odometry, as
    the back end's is a compromise between them.
    """

    def __init__(self) -> None:
        self.path = PathLog()
        self.samples: deque[Sample] = deque(maxlen=_MOST_SAMPLES)
        self.sweeps = 0
        self._own: ScanOdometry | None = None

    def track(self, part: Scan) -> Match:
        """Follow its own part of a scan."""
        self._own = self._own or ScanOdometry()
        return self._own.track(part)

    def add(self, time: float, view: View, placed: Estimate | Match, claimed: Pose | None) -> None:
        """Take a sweep, where it was `placed`, and where another sensor has `claimed` it to be."""
        laser, self.sweeps = view.laser, self.sweeps + 1
        self.path.add(time, placed.status, placed.pose, claimed, laser.timing.middle)
        last = self.samples[-1].time if self.sweeps > _FIRST_SAMPLES else -math.inf
        if time > last + _SAMPLE_INTERVAL:
            self.samples.append(Sample(time, view.ranges, laser.mount[:3, 3], view.delay))
