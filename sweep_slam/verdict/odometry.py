"""Whether odometry bears the path out."""

from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array
from sweep_slam.calibration.odometry_fit import OdometryFit, fit_odometry
from sweep_slam.calibration.reference_motion import ReferenceMotion
from sweep_slam.verdict.run_log import Finding, RunLog

_WINDOWS = 8  # of a second each, that must show a thing
_MISFIT, _SOME_FAILING, _MOSTLY_FAILING = 0.15, 0.07, 0.5
_ERROR = 0.5  # metres
_SMALLEST_UNIT = 3.0  # of length, as a ratio: a foot to the metre


class OdometryCheck(NamedTuple):
    """What odometry is worth, as it was used."""

    is_sound: Array
    """(n,) for each sweep: whether there was any, and it can carry the pose where sweeps cannot."""
    findings: list[Finding]


def check_odometry(log: RunLog) -> OdometryCheck:
    """Odometry that is merely wrong is no reason to doubt a map that the sweeps made alone."""
    is_there = np.isfinite(log.odometry[:, 0])
    if not is_there.any():
        return OdometryCheck(is_there, [])
    placed = ~log.is_lost & log.follows
    is_tracking = placed & ~log.is_weak
    reference = ReferenceMotion(log.times, placed, is_tracking, log.poses, log.odometry)
    with np.errstate(invalid="ignore", divide="ignore"):
        fit = fit_odometry(reference, _WINDOWS)
        is_off = fit.shift.holds(_WINDOWS) and abs(np.log(complex(fit.shift.ratio))) > _MISFIT
    is_failing = fit.failing.sum() > _SOME_FAILING * (fit.moving.sum() + _WINDOWS)
    findings = _findings(fit, reference)
    if log.is_radar and fit.shift.holds(_WINDOWS) and fit.shift.differs(_MISFIT):
        text = (
            f"the path is {abs(fit.shift.ratio):.2f} times as long as odometry's, so the map's "
            f"scale may be wrong. Check radar.bin_size."
        )
        findings.append(Finding(np.ones(len(is_there), bool), text))
    elif is_off and abs(abs(fit.shift.ratio) - 1) * np.abs(log.steps[log.is_weak]).sum() > _ERROR:
        text = (
            "only odometry told how far the robot went, and elsewhere that was far off. "
            "Leave calibration on, or mend the odometry."
        )
        findings.append(Finding(log.is_weak, text))
    return OdometryCheck(is_there & (not (is_off or is_failing)), findings)


def _findings(fit: OdometryFit, reference: ReferenceMotion) -> list[Finding]:
    everywhere, failing = np.ones(len(reference.times), bool), fit.failing & ~fit.frozen
    if fit.turn.holds(_WINDOWS) and fit.turn.ratio.real < 0:
        text = (
            "odometry turns the other way, so the map may be a mirror image. "
            "Try scan.mirrored=true, or the other radar.direction."
        )
        return [Finding(everywhere, text)]
    if (
        fit.shift.holds(_WINDOWS)
        and abs(fit.shift.ratio) > _SMALLEST_UNIT
        and not fit.turn.differs(0.3)
    ):
        text = (
            "odometry goes far less than the sweeps, so the map may be too large. "
            "Set scan.range_scale."
        )
        return [Finding(everywhere, text)]
    if failing.sum() > max(_MOSTLY_FAILING * fit.moving.sum(), _WINDOWS):
        text = (
            "odometry and the sweeps disagree, and nothing tells which is right. "
            "Compare with odometry.enabled=false."
        )
        middles = 0.5 * (reference.starts + reference.ends)
        return [Finding(np.interp(reference.times, middles, failing) > 0.5, text)]
    return []
