"""The evidence that is gathered on one laser."""

import math
from array import array
from collections import deque

from sweep_core.arrays import Pose
from sweep_core.measurements import Scan
from sweep_core.odometry.scan_odometry import ScanOdometry
from sweep_core.sweep_log import SweepLog
from sweep_slam.calibration.data import Sample
from sweep_slam.calibration.reference_motion import ReferenceMotion, reference_motion
from sweep_slam.pipeline.sensors.laser import View

_FIRST_SAMPLES, _SAMPLE_INTERVAL, _MOST_SAMPLES = 3, 0.14, 300


class LaserLog:
    """Some of its scans, and the path that they show.

    A lone laser's path is in the run's sweep log. Each of several follows its own by scan
    odometry, as the run's is a compromise between them.
    """

    def __init__(self, log: SweepLog) -> None:
        self.samples: deque[Sample] = deque(maxlen=_MOST_SAMPLES)
        self.middles = array("d")
        """For each sweep, the seconds after its time at which it was taken to be half done."""
        self._log, self._sample_due = log, -math.inf
        self._odometry: ScanOdometry | None = None

    def add(self, time: float, view: View) -> None:
        """Take its share of a sweep that is in the log."""
        self.middles.append(view.laser.timing.middle)
        if time > self._sample_due or len(self.middles) <= _FIRST_SAMPLES:
            self._sample_due = time + _SAMPLE_INTERVAL
            self.samples.append(Sample(time, view.ranges, view.laser.mount[:3, 3], view.delay))

    def follow(self, part: Scan, view: View, claimed: Pose | None) -> Pose:
        """Track its part of a scan, which another sensor has `claimed` to be at that pose."""
        if self._odometry is None:
            self._odometry, self._log, self.middles = ScanOdometry(), SweepLog(), array("d")
        match = self._odometry.track(part)
        self._log.add(part.time, part.time, 0, match.status, match.pose, claimed)
        self.add(part.time, view)
        return match.pose

    def motion(self) -> ReferenceMotion:
        """That of its sweeps so far."""
        return reference_motion(self._log, len(self.middles), self.middles)
