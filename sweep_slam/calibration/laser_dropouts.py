"""Checks that a beam with no return means that nothing is in range."""

import math

import numpy as np

from sweep_slam.calibration.data import CalibrationData
from sweep_slam.calibration.diagnosis import Diagnosis
from sweep_slam.pipeline.sensors.beams import Ranges

_WIDEST_HOLE = 0.15  # metres between the returns on either side
_WELL_WITHIN = 0.7  # of the farthest return
_FEWEST_HOLES, _LEAST_SHARE = 30, 0.02  # of the returns


def check_dropouts(data: CalibrationData) -> Diagnosis | None:
    """A few such beams in the midst of a near surface are echoes that were missed."""
    scans = data.ranges
    if not scans or not data.laser.parameters.clear_range:
        return None
    holes, returns = np.sum([_count(scan) for scan in scans], axis=0).tolist()
    if holes < max(_FEWEST_HOLES, _LEAST_SHARE * returns):
        return None
    cause = (
        "The laser reports a missed echo as if nothing were in range, "
        "so a beam with no return cannot show free space."
    )
    return Diagnosis("laser dropouts", cause, {"scan.clear_range": 0.0})


def _count(scan: Ranges) -> tuple[int, int]:
    """The holes in a scan's surfaces, and its returns."""
    silent = (scan.ranges == math.inf) | (np.abs(np.minimum(scan.ranges, 1e9) - scan.most) < 1e-4)
    hits = np.flatnonzero(~silent & (scan.ranges > scan.least) & (scan.ranges < scan.most))
    ranges = scan.ranges[hits]
    if not silent.any() or len(hits) < 2:
        return 0, len(hits)
    gaps = np.abs(np.diff(ranges * np.exp(1j * scan.bearings[hits])))
    skipped = np.diff(silent.cumsum()[hits]) > 0
    holes = skipped & (gaps < _WIDEST_HOLE) & (ranges[1:] < _WELL_WITHIN * ranges.max())
    return int(holes.sum()), len(hits)
