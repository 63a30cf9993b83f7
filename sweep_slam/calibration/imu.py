"""Checks an IMU's units and axes: by gravity, by the turns seen, and then by the rest."""

import math

import numpy as np
from scipy import constants
from scipy.spatial.transform import Rotation

from sweep_core.arrays import Array
from sweep_slam.calibration.data import TURN_NOISE, CalibrationData
from sweep_slam.calibration.diagnosis import Diagnosis, listed, snapped
from sweep_slam.calibration.imu_axes import Axes, axes_by_path, consistent_axes
from sweep_slam.calibration.proportion import proportion
from sweep_slam.pipeline.parameters import ImuParameters
from sweep_slam.pipeline.sensors.inertial import axes_matrix, corrections

_DEGREE = math.radians(1.0)
_FORCE_UNITS = {1.0: "", constants.g: "g", constants.g / 1000: "mg"}
_RATE_UNITS = (1.0, _DEGREE, 1 / _DEGREE)
_FEWEST_READINGS, _MOST_READ = 4, 2000
_LEAST_GRAVITY, _STEADY = 0.6, 0.4  # in any unit; and the share of itself by which it may vary
_UPRIGHT = 0.6  # the least cosine between gravity and the base's z
_FASTEST_TURN = 8.0  # rad/s; no laser maps at more
_TURN_TOLERANCE, _REAL_TURN = 0.12, 0.2  # a share; and radians in a window
_CONING = 0.25  # radians of turn for each squared radian of sway in a window
_TURNS_TO_CONFIRM, _TURNS_TO_CORRECT = 3, 6  # windows


class ImuCheck:
    """Whatever is wrong with it is one finding."""

    def __init__(self) -> None:
        self._tried: set[str] = set()
        self._is_confirmed = False

    def check(self, data: CalibrationData) -> Diagnosis | None:
        """Each step begins from the corrections in use, and changes only what is refuted."""
        if len(data.readings) < _FEWEST_READINGS:
            return None
        used = data.parameters.imu
        rate, force = corrections(used)
        thinned = data.readings[:: max(len(data.readings) // _MOST_READ, 1)]
        if (up := _gravity(thinned[:, 4:])) is not None:
            upright = _standing_on(force @ up)
            size = snapped(constants.g / math.hypot(*up), tuple(_FORCE_UNITS), 0.15)
            if abs(math.log(size / used.accelerometer_scale)) > 0.15:
                force = force * size / used.accelerometer_scale
            rate, force = upright @ rate, upright @ force
        if np.percentile(np.abs(thinned[:, 1:4] @ rate.T).max(axis=1), 90) > _FASTEST_TURN:
            rate = rate * _DEGREE
        turning = _by_turns(data, rate)
        rate = rate if turning is None else turning
        is_unchanged = np.allclose((rate, force), corrections(used))
        if up is not None and turning is not None and is_unchanged and not self._is_confirmed:
            rate, force = self._horizontal(data, Axes(rate, force))
        return _finding(rate, None if up is None else force, data.pipeline.inertial.unplaced)

    def _horizontal(self, data: CalibrationData, used: Axes) -> Axes:
        """Scans that sway cannot be matched until these are right, so candidates are tried."""
        readings = data.readings[np.isfinite(data.readings).all(axis=1)]
        readings = readings[readings[:, 0] < data.reference.times[-1]]
        if len(readings) < _FEWEST_READINGS:
            return used
        readings = np.hstack(
            [readings[:, :1], readings[:, 1:4] @ used.rate.T, readings[:, 4:] @ used.force.T]
        )
        found, astray = axes_by_path(data.reference, readings, data.pipeline.inertial.mount[:3, 3])
        # A candidate stays only if the path bears it out.
        astray = astray or data.has_symptom or bool(self._tried)
        options = [found] if found else consistent_axes(readings) if astray else []
        options = [Axes(other.rate @ used.rate, other.force @ used.force) for other in options]
        if found or not options:
            self._is_confirmed = bool(found) and np.allclose(options[0], used)
            return options[0] if found else used
        self._tried.add(_axes_text(used.rate) + _axes_text(used.force))
        untried = [
            o for o in options if _axes_text(o.rate) + _axes_text(o.force) not in self._tried
        ]
        self._is_confirmed = not untried
        return max(untried or options, key=lambda axes: np.sum(np.sign(axes).diagonal(0, 1, 2) > 0))


def _gravity(forces: Array) -> Array | None:
    """The steady part (3,) of the forces, if there is one."""
    forces = forces[np.abs(forces).sum(axis=1) > 0]
    if len(forces) < _FEWEST_READINGS:
        return None
    up = np.median(forces, axis=0)
    size = math.hypot(*up)
    steady = np.median(np.linalg.norm(forces - up, axis=1)) < _STEADY * size
    return up if steady and _LEAST_GRAVITY < size < 1e6 else None


def _standing_on(up: Array) -> Array:
    """The quarter or half turn (3, 3) that takes the axis nearest to `up` to z, if z is not."""
    if up[2] > _UPRIGHT * math.hypot(*up):
        return np.eye(3)
    axis = int(np.abs(up).argmax())
    quarter = math.copysign(math.pi / 2, up[axis])
    turn = ((0.0, -quarter, 0.0), (quarter, 0.0, 0.0), (math.pi * (quarter < 0), 0.0, 0.0))[axis]
    return Rotation.from_rotvec(turn).as_matrix().round()


def _by_turns(data: CalibrationData, rate: Array) -> Array | None:
    """`rate` (3, 3), with a last row that gives the turns seen; None if no row does."""
    reference, claimed = data.reference, data.gyroscope_turns @ rate.T
    straight = (np.abs(reference.turns) < TURN_NOISE) & np.isfinite(claimed[:, 0])
    if straight.sum() >= data.enough:
        claimed = claimed - np.median(claimed[straight], axis=0)  # the bias
    # A rig that sways also swings a little, in step with its roll. Only real turns count.
    turns = np.where(np.abs(reference.turns) > _REAL_TURN, reference.turns, np.nan)
    found = [proportion(turns, column, TURN_NOISE) for column in claimed.T]
    axis = max((2, 1, 0), key=lambda axis: found[axis].agreeing * (1.2 if axis == 2 else 1))
    ratio = found[axis].ratio.real
    sways = ratio * np.delete(claimed, axis, axis=1)
    is_scaled = found[axis].differs(_TURN_TOLERANCE + _coning(turns, sways))
    is_sound = axis == 2 and ratio > 0 and not is_scaled
    if not found[axis].holds(_TURNS_TO_CONFIRM if is_sound else _TURNS_TO_CORRECT):
        return None
    by_wheels = proportion(
        reference.turns, reference.odometry.turns(reference.starts, reference.ends), TURN_NOISE
    )
    if ratio < 0 and by_wheels.ratio.real < 0 and by_wheels.holds(1):
        return None  # two against one: the laser is mirrored
    order = [0, 1, 2]
    order[axis], order[2] = 2, axis
    rate = rate[order] * np.array([[1.0], [1.0], [math.copysign(1.0, ratio)]])
    if is_scaled:  # taken for a unit, which the axes share
        rate = rate * abs(ratio)
    return rate


def _coning(turns: Array, sways: Array) -> float:
    """The share of `turns` (m,) that rolls and pitches (m, 2) may add, unseen by the z axis."""
    known = np.isfinite(turns + sways[:, 0])
    if not known.any():
        return 0.0
    return _CONING * float(np.sum(sways[known] ** 2) / np.abs(turns[known]).sum())


def _axes_text(matrix: Array) -> str:
    columns = np.abs(matrix).argmax(axis=1)
    return ",".join("-" * int(row[i] < 0) + "xyz"[i] for row, i in zip(matrix, columns))


def _finding(rate: Array, force: Array | None, unplaced: str) -> Diagnosis:
    found = ImuParameters.model_construct(
        gyroscope_axes=_axes_text(rate),
        gyroscope_scale=tuple(
            snapped(s, _RATE_UNITS, _TURN_TOLERANCE) for s in np.abs(rate).max(axis=1).tolist()
        ),
        accelerometer=force is not None,
        accelerometer_axes="x,y,z" if force is None else _axes_text(force),
        accelerometer_scale=1.0
        if force is None
        else snapped(float(np.abs(force).max()), tuple(_FORCE_UNITS), 1e-6),
    )
    sentences = [f"The IMU {listed(clauses)}." for clauses in [_faults(found)] if clauses]
    turned = axes_matrix(found.gyroscope_axes)[2] @ axes_matrix(found.accelerometer_axes)[2]
    if turned < 0:
        sentences.append("Or else, if the map is a mirror image, set scan.mirrored=true instead.")
    remark = (
        f"There is no transform to the IMU ('{unplaced}'), so it is taken to sit at the base. "
        f"Publish the transform or set imu.mount."
    )
    values = {f"imu.{key}": getattr(found, key) for key in sorted(found.model_fields_set)}
    return Diagnosis("imu", " ".join(sentences), values, remark=remark if unplaced else "")


def _faults(found: ImuParameters) -> list[str]:
    clauses = []
    if not found.accelerometer:
        clauses.append("gives no accelerations with gravity in them, so only its gyroscope is used")
    if (scale := found.accelerometer_scale) != 1.0:
        unit = _FORCE_UNITS.get(scale, f"units of {scale:g} m/s²")
        clauses.append(f"gives its accelerations in {unit}")
    if found.gyroscope_scale == (_DEGREE,) * 3:
        clauses.append("gives its rates in degrees a second")
    elif found.gyroscope_scale != (1.0,) * 3:
        times = 1 / max(found.gyroscope_scale, key=lambda scale: abs(math.log(scale)))
        clauses.append(f"reads {times:.3g} times the true rate")
    if found.gyroscope_axes == found.accelerometer_axes != "x,y,z":
        clauses.append("has other axes than its transform says")
    elif (found.gyroscope_axes, found.accelerometer_axes) != ("x,y,z", "x,y,z"):
        wrong = ["gyroscope"] * (found.gyroscope_axes != "x,y,z")
        wrong += ["accelerometer"] * (found.accelerometer_axes != "x,y,z")
        clauses.append(f"has an axis of its {listed(wrong)} reversed or swapped")
    return clauses
