"""Where odometry and the sweeps disagree, decides which is wrong, and how to put it right."""

import cmath
import math

import numpy as np

from sweep_slam.calibration.data import TURN_NOISE, CalibrationData
from sweep_slam.calibration.diagnosis import Diagnosis, listed, rounded, snapped
from sweep_slam.calibration.laser_units import RANGE_UNITS, returns_of, units_finding
from sweep_slam.calibration.odometry_fit import OdometryFit, find_delay, fit_odometry
from sweep_slam.calibration.proportion import proportion
from sweep_slam.pipeline.parameters import OdometryParameters
from sweep_slam.pipeline.sensors.inertial import corrections

SYMPTOM = "odometry at times"
"""The subject of a finding that any later correction may explain."""

# Sound wheels err by less than this, and scan odometry learns that as it goes.
_DISTANCE_TOLERANCE, _TURN_TOLERANCE, _DRIFT_TOLERANCE = 0.1, 0.17, 0.12
_LEAST_OFFSET, _DELAY_TOLERANCE, _LATEST_STAMP = 0.025, 0.1, 0.6  # seconds
_LOGGED_DELAY = 0.3  # a log pairs each scan with the odometry that came last, or next
_YAW_TOLERANCE, _LONGEST_ARM = 0.1, 0.5  # radians; metres from the axle to an unplaced laser
_FAILING_TO_DROP, _FAILING_TO_WARN = 0.7, 0.12  # shares of the windows in which odometry fails
_FEWEST_TO_SAY, _FEWEST_TO_DROP = 20, 30


def check_odometry(data: CalibrationData) -> Diagnosis | None:
    """The laser is blamed only on evidence, as a map with odometry off takes its word too."""
    if not np.isfinite(data.reference.odometry_poses).any():
        return None
    fit = fit_odometry(data.reference, data.enough)
    if not data.is_ample:  # wheels that slip at the start look like wheels of another size
        return _laser_askew(data, fit) or _late_stamps(data, fit)
    return (
        _laser_askew(data, fit)
        or _laser_scale(data, fit)
        or _regular_errors(data, fit)
        or _late_stamps(data, fit)
        or _irregular_errors(data, fit)
    )


def check_against_first_laser(data: CalibrationData) -> Diagnosis | None:
    """For a further laser, whose reference has the first laser's path in place of odometry's."""
    fit = fit_odometry(data.reference, data.enough)._replace(forward=True)
    return _laser_askew(data, fit) or _laser_scale(data, fit) or _late_stamps(data, fit)


def _is_mirrored(data: CalibrationData, fit: OdometryFit) -> bool:
    return fit.turn.holds(data.enough) and fit.turn.ratio.real < 0


def _direction(data: CalibrationData, fit: OdometryFit) -> float:
    """Radians from odometry's direction of travel to the sweeps'; 0 unless they clearly differ."""
    yaw = cmath.phase(fit.shift.ratio)
    tolerance = _YAW_TOLERANCE + max(3 * fit.shift.deviation, _LONGEST_ARM * fit.curvature)
    if not fit.shift.holds(data.enough) or abs(yaw) < min(tolerance, 1.2):
        return 0.0
    askew = math.remainder(yaw, math.pi / 2)  # lasers are nearly always mounted square
    return yaw - askew if abs(askew) < tolerance else yaw


def _gyroscope_sides_with_sweeps(data: CalibrationData) -> bool | None:
    claimed = data.gyroscope_turns @ corrections(data.parameters.imu)[0][2]
    found = proportion(data.reference.turns, claimed, TURN_NOISE)
    return found.ratio.real > 0 if found.holds(data.enough // 2) else None


def _others_side_with_laser(data: CalibrationData) -> bool | None:
    """On which way it turned. None if there is no third sensor to tell."""
    if data.laser.number:
        return False
    if (other := data.second_opinion) is not None:
        reference = data.reference
        found = proportion(
            reference.turns, other.placed.turns(reference.starts, reference.ends), TURN_NOISE
        )
        if found.holds(data.enough // 2):
            return found.ratio.real > 0
    return _gyroscope_sides_with_sweeps(data)


def _laser_askew(data: CalibrationData, fit: OdometryFit) -> Diagnosis | None:
    """Robots mostly drive forward, so of two that go opposite ways the one that reverses errs."""
    yaw, mirrored = _direction(data, fit), _is_mirrored(data, fit)
    opposite = abs(yaw) > math.pi - 1e-6
    turned = bool(yaw) and not (opposite and not fit.forward)
    seconded = _others_side_with_laser(data) if mirrored else None
    scan, mount = data.laser.parameters, data.laser.mount
    is_suspect = turned or bool(scan.yaw_offset)  # one fault is likelier than two
    mirrored = mirrored and (is_suspect if seconded is None else not seconded)
    if not (turned or mirrored):
        return None
    offset = scan.yaw_offset - yaw * turned
    if mirrored:  # about the laser's own x axis, where the fit's mirror is about the base's
        offset = -offset - 2 * math.atan2(mount[1, 0], mount[0, 0])
    offset, mirrored_now = (
        round(-math.remainder(-offset + 1e-6, math.tau), 4) + 0.0,
        scan.mirrored != mirrored,
    )
    clauses = ["is mirrored (it is upside down, or its driver counts clockwise)"] * mirrored_now
    clauses += [f"faces {math.degrees(offset):.0f}° from where it is said to"] * bool(offset)
    if not clauses:
        return Diagnosis("laser mount", "", {"scan.mirrored": False})
    cause = f"By the other sensors, the laser {listed(clauses)}."
    if mirrored and seconded is None:
        cause += " Or else odometry turns the wrong way: with no gyroscope, the two look alike."
    elif opposite and not data.laser.number:
        cause += " Or else odometry has the wrong sign, and the robot mostly reversed."
    return Diagnosis(
        "laser mount", cause, {"scan.mirrored": mirrored_now, "scan.yaw_offset": offset}
    )


def _laser_scale(data: CalibrationData, fit: OdometryFit) -> Diagnosis | None:
    """The laser's ranges are too long if they pass its own limit, or by just a unit's size."""
    if not (fit.shift.holds(data.enough) and fit.shift.differs(3 * _DISTANCE_TOLERANCE)):
        return None
    if data.parameters.odometry.distance_scale != 1.0 and not data.laser.number:
        return None
    turn = abs(fit.turn.ratio) * data.parameters.odometry.turn_scale
    if abs(np.log(abs(turn))) > _TURN_TOLERANCE and not data.laser.number:
        return None  # wheels of another size misjudge turns too
    scan, scans = data.laser.parameters, data.ranges
    scale = snapped(scan.range_scale / abs(fit.shift.ratio), tuple(RANGE_UNITS.values()), 0.12)
    is_unit = (
        scan.range_scale != 1.0
        or data.laser.number
        or (scale < 1 and scale in RANGE_UNITS.values())
    )
    too_long = scale < scan.range_scale and np.mean(returns_of(scans) > scans[0].most) > 0.1
    return units_finding(scale, scan.angle_scale) if is_unit or too_long else None


def _regular_errors(data: CalibrationData, fit: OdometryFit) -> Diagnosis | None:
    used, enough = data.parameters.odometry, data.enough
    distance = turn = 1.0
    if fit.shift.holds(enough):
        distance = abs(fit.shift.ratio) if fit.shift.differs(_DISTANCE_TOLERANCE) else 1.0
        distance *= -1 if abs(_direction(data, fit)) > math.pi / 2 else 1
    if fit.turn.holds(enough):
        turn = fit.turn.ratio.real
        turn = turn if fit.turn.differs(_TURN_TOLERANCE) else math.copysign(1.0, turn)
    drift = fit.drift if abs(fit.drift) > _DRIFT_TOLERANCE and fit.turn.holds(enough) else 0.0
    delay = _own_delay(data, fit)
    if (distance, turn, drift, delay) == (1.0, 1.0, 0.0, 0.0):
        return None
    found = OdometryParameters.model_construct(
        distance_scale=snapped(used.distance_scale * distance, (1.0,), 0.04),
        turn_scale=snapped(used.turn_scale * turn, (1.0,), 0.04),
        drift=round(used.drift * turn / distance + drift, 3),
        delay=round(used.delay + delay, 2),
    )
    cause = _described(found)
    if found.turn_scale < 0 < found.distance_scale and _others_side_with_laser(data) is None:
        cause += " Or else the laser is mirrored: if the map is, set scan.mirrored=true instead."
    elif abs(found.distance_scale) != 1.0 and found.turn_scale == 1.0:
        cause += " Or else the laser's ranges are off: if the map's size is, set scan.range_scale."
    values = {f"odometry.{key}": getattr(found, key) for key in sorted(found.model_fields_set)}
    return Diagnosis("odometry", cause, values)


def _own_delay(data: CalibrationData, fit: OdometryFit) -> float:
    """The delay, if it is odometry's. Drivers stamp a scan late, or at either end of its sweep."""
    timing = data.laser.timing
    delay = fit.delay + timing.parameters.time_offset  # on the scans as they are stamped
    if not fit.delay or abs(delay) < _DELAY_TOLERANCE or data.laser.number:
        return 0.0
    if timing.parameters.timing == "instant":  # as in a log: a scan's pose is for its own stamp
        return delay if abs(delay) > _LOGGED_DELAY else 0.0
    if _gyroscope_sides_with_sweeps(data) is not None:
        row = corrections(data.parameters.imu)[0][2]
        by_gyroscope = find_delay(
            data.reference, lambda *at: data.integrated_rates(*at) @ row, data.enough
        )
        by_gyroscope += timing.parameters.time_offset
        return delay - by_gyroscope if abs(by_gyroscope) < 0.5 * abs(delay) else 0.0
    before_sweep = delay + min(timing.order.direction, 0) * timing.period > _DELAY_TOLERANCE
    return delay if before_sweep or delay < -_LATEST_STAMP else 0.0


def _late_stamps(data: CalibrationData, fit: OdometryFit) -> Diagnosis | None:
    if abs(fit.delay) < _LEAST_OFFSET or data.is_retimed or _own_delay(data, fit):
        return None
    if data.laser.parameters.timing == "instant" and not data.laser.number:
        return None
    offset = round(data.laser.parameters.time_offset + fit.delay, 3)
    return Diagnosis(
        "scan stamps", "", {"scan.time_offset": offset}, abs(fit.delay) > _DELAY_TOLERANCE
    )


def _described(found: OdometryParameters) -> str:
    clauses = []
    for name, scale in (("distance", found.distance_scale), ("turn", found.turn_scale)):
        if scale != 1.0:
            times = f"{rounded(1 / abs(scale)):g} times " if abs(scale) != 1.0 else ""
            clauses.append(f"reads {times}each {name}{' with the wrong sign' * (scale < 0)}")
    if found.drift:
        clauses.append(f"veers by {abs(math.degrees(found.drift)):.0f}° a metre")
    if found.delay:
        clauses.append(f"is {abs(found.delay):g} s {'late' if found.delay > 0 else 'early'}")
    return f"By the sweeps, odometry {listed(clauses)}." if clauses else ""


def _irregular_errors(data: CalibrationData, fit: OdometryFit) -> Diagnosis | None:
    moving, failing, frozen = (int(mask.sum()) for mask in (fit.moving, fit.failing, fit.frozen))
    if failing < max(_FAILING_TO_WARN * moving, _FEWEST_TO_SAY):
        return None
    fault = "stands still while the sweeps show motion"
    if 2 * frozen < failing:
        fault = "and the sweeps disagree: the wheels slip, or the laser sees too little"
    if failing > max(_FAILING_TO_DROP * moving, _FEWEST_TO_DROP):
        return Diagnosis("odometry", f"Odometry {fault}.", {"odometry.enabled": False})
    cause = (
        f"For {failing / moving:.0%} of the drive, odometry {fault}. The sweeps are followed there."
    )
    return Diagnosis(SYMPTOM, cause, {})
