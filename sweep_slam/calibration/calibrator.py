"""Gathers evidence as the sweeps are placed, and runs the checks now and then."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sweep_core.arrays import Pose
from sweep_core.backend import Backend, Estimate
from sweep_core.measurements import Imu, Picture, Scan
from sweep_core.sweep_log import SweepLog
from sweep_slam.calibration.camera import CameraCheck
from sweep_slam.calibration.corrections import Corrections
from sweep_slam.calibration.data import CalibrationData
from sweep_slam.calibration.diagnosis import Diagnosis
from sweep_slam.calibration.imu import ImuCheck
from sweep_slam.calibration.laser_body import check_body
from sweep_slam.calibration.laser_dropouts import check_dropouts
from sweep_slam.calibration.laser_log import LaserLog
from sweep_slam.calibration.laser_timing import TimingCheck
from sweep_slam.calibration.laser_units import check_units
from sweep_slam.calibration.odometry import SYMPTOM, check_against_first_laser, check_odometry
from sweep_slam.calibration.odometry_frame import check_frames
from sweep_slam.calibration.radar import RadarCheck
from sweep_slam.calibration.reference_motion import reference_motion
from sweep_slam.pipeline.pipeline import Pipeline, StampedSweep
from sweep_slam.pipeline.sensors.laser import Laser
from sweep_slam.settings import Settings

_FIRST_REVIEW = 3  # sweeps
_LONGEST_WAIT, _LONGEST_LIVE_WAIT, _SETTLED_LIVE_WAIT = 600.0, 4.0, 30.0  # seconds between reviews
_MOST_READINGS = 40_000
_FEW_WINDOWS, _MANY_WINDOWS = 5, 16
_AMPLE_SWEEPS = 3000
_FOLLOWED_APART = 40.0  # metres and radians for which each of several lasers is followed alone
_AT_REST, _SET_OFF = 0.003, 0.05  # metres and radians from scan to scan, and from the start
_OF_MOUNT = ("mirrored", "yaw_offset")
_OF_RADAR = ("radar.rows", "radar.direction", "radar.bin_size")
# A map that was made before one of these was corrected cannot be extended after.
_OF_GEOMETRY = ("range_scale", "angle_scale", "frames.base", *_OF_MOUNT, *_OF_RADAR)

_Check = Callable[[CalibrationData], Diagnosis | None]


class Change(NamedTuple):
    """The settings have changed."""

    is_said: bool
    matters: bool
    """As in a `Diagnosis`."""
    voids_map: bool


class Calibrator:
    """Give it each sweep as it is placed, and call `review` when that `is_due`."""

    def __init__(self, settings: Settings, pipeline: Pipeline, log: SweepLog, live: bool) -> None:
        self.corrections = Corrections(settings)
        self._pipeline, self._live = pipeline, live
        self._enabled = settings.shared.calibration.enabled
        self._timing_only = settings.shared.calibration.timing_only
        self._timings: dict[int | None, TimingCheck] = defaultdict(TimingCheck)
        self._imu = ImuCheck() if Imu in settings.backend.backend_class().inputs else None
        self._camera, self._radar, self._has_moved = CameraCheck(), RadarCheck(), False
        self.forget(log)

    def forget(self, log: SweepLog) -> None:
        """Drop the evidence, as it is of other settings or of another map. More comes in `log`."""
        self._log = log
        self._logs: dict[int | None, LaserLog] = defaultdict(partial(LaserLog, log))
        self._readings = np.empty((0, 7))
        self._radar.forget()
        self._sweeps, self._travel = 0, 0.0
        self._began, self._now, self._due = math.nan, math.nan, -math.inf
        self._first = self._pose = np.zeros(3)
        self._turn, self.has_symptom = 0.0, False
        self._odometry: Pose | None = None
        self._pipeline.inertial.readings.clear()
        self._camera.forget()

    @property
    def is_due(self) -> bool:
        """Whether it is time for a `review`."""
        return self._sweeps >= _FIRST_REVIEW and self._now >= self._due

    @property
    def has_moved(self) -> bool:
        """False while the robot is known to have stood still since the first sweep."""
        return self._has_moved or not self._sweeps

    def is_blurred(self, event: StampedSweep) -> bool:
        """Whether the next sweep is good enough to track by, but not to map with."""
        if not (self._sweeps and event.views):
            return False
        laser, odometry = event.views[0].laser, event.sweep.odometry
        check, timing, turn = self._timings[laser.number], laser.timing, abs(self._turn)
        if check.is_settled or timing.order.direction or not timing.duration:
            return False
        if odometry is not None and self._odometry is not None:
            turn = max(turn, abs(math.remainder(odometry[2] - self._odometry[2], math.tau)))
        if not check.is_blurred(turn / max(timing.period, 0.01), timing):
            return False
        self._due = event.sweep.time  # each such scan may be the one that tells
        return timing.field > 0.95  # a laser that sees all round can do without new map meanwhile

    def watch(self, event: StampedSweep, estimate: Estimate, backend: Backend[Any, Any]) -> None:
        """Take a sweep, and where `backend` placed it."""
        scan = event.sweep
        if not self._enabled:
            return
        before, self._pose, self._odometry = self._pose, estimate.pose, scan.odometry
        self._turn = math.remainder(estimate.pose.item(2) - before.item(2), math.tau)
        if not self._sweeps:
            self._began, self._first = scan.time, estimate.pose
        self._has_moved = self._has_moved or math.dist(self._first, estimate.pose) > _SET_OFF
        self._sweeps, self._now = self._sweeps + 1, scan.time
        if not isinstance(scan, Scan):
            self._radar.add(backend)
            return
        if len(self._pipeline.lasers.used) == 1:
            self._logs[0].add(scan.time, event.views[0])
            return
        moved = math.dist(before[:2], estimate.pose[:2]) + abs(self._turn)
        if self._travel < _FOLLOWED_APART and (moved > _AT_REST or self._sweeps <= _FIRST_REVIEW):
            self._travel += min(moved, 0.5)
            claimed = scan.odometry if event.views[0].laser.number == 0 else None
            for view, part in zip(event.views, scan.parts()):
                own = self._logs[view.laser.number].follow(part, view, claimed)
                claimed = claimed if view.laser.number else own

    def watch_picture(self, picture: Picture, backend: Backend[Any, Any]) -> None:
        """Take a picture that `backend` has observed."""
        if self._enabled:
            self._camera.look(picture, backend)

    def review(self, last: bool = False, can_apply: bool = True) -> Change | None:
        """Run the checks, up to the first correction that matters: the rest may follow from it."""
        if not self._sweeps:
            return None
        elapsed, change = self._now - self._began, None
        wait = (
            min(0.5 * elapsed, _LONGEST_LIVE_WAIT)
            if self._live
            else min(2 * elapsed + 3, _LONGEST_WAIT)
        )
        if self._live and self._has_moved and self._sweeps >= _AMPLE_SWEEPS:
            wait = _SETTLED_LIVE_WAIT
        self._due = self._now + max(wait, 1.0)
        for data, check in self._checks(is_urgent=last or self._live):
            with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
                diagnosis = check()
            if diagnosis is None:
                continue
            diagnosis, fixed = self._of_laser(diagnosis, data.laser) if data else (diagnosis, ())
            if changed := self.corrections.enter(diagnosis, can_apply, fixed):
                voids_map = any(key.endswith(_OF_GEOMETRY) for key in changed)
                change = Change(
                    bool(diagnosis.cause),
                    diagnosis.matters,
                    voids_map and (diagnosis.matters or bool(data)),
                )
                if data:
                    data.is_retimed = True
                if diagnosis.matters:
                    self.corrections.withdraw(SYMPTOM)
                    break
        return change

    def _checks(
        self, is_urgent: bool
    ) -> Iterator[tuple[CalibrationData | None, Callable[[], Diagnosis | None]]]:
        """Each with the evidence of the laser that it is about."""
        self._take_readings()
        if (radar := self._pipeline.radar) and not self._timing_only:
            checks = self._radar.checks(
                radar.images, reference_motion(self._log, self._sweeps), self._readings
            )
            yield from ((None, check) for check in checks)
        else:
            yield from ((own, partial(check, own)) for own, check in self._laser_checks(is_urgent))

    def _laser_checks(self, is_urgent: bool) -> Iterator[tuple[CalibrationData, _Check]]:
        """What a laser's scans show by themselves comes first, as all else rests on them."""
        lasers = [
            laser
            for laser in self._pipeline.lasers.used
            if laser.section and self._logs[laser.number].middles
        ]
        everything = [self._data_of(laser, is_urgent) for laser in lasers]
        if self._timing_only:
            yield from ((own, self._timings[own.laser.number].check) for own in everything)
            return
        for data in everything:
            timing = self._timings[data.laser.number]
            yield from ((data, c) for c in (check_units, check_frames, check_body, timing.check))
        for data in everything:
            if data.laser.number:
                yield data, check_against_first_laser
            else:
                data.second_opinion = next((other.reference for other in everything[1:]), None)
                yield data, check_odometry
                yield from ((data, other.check) for other in (self._imu, self._camera) if other)
            yield data, check_dropouts

    def _take_readings(self) -> None:
        inertial = self._pipeline.inertial
        if inertial.readings:
            fresh, turn = np.array(inertial.readings), inertial.mount[:3, :3].T
            fresh[:, 1:4], fresh[:, 4:] = fresh[:, 1:4] @ turn, fresh[:, 4:] @ turn
            self._readings = np.vstack([self._readings[-_MOST_READINGS:], fresh])
            inertial.readings.clear()

    def _data_of(self, laser: Laser, is_urgent: bool) -> CalibrationData:
        log, shared = self._logs[laser.number], self.corrections.settings.shared
        enough = _FEW_WINDOWS if is_urgent else _MANY_WINDOWS
        is_ample = is_urgent or self._sweeps >= _AMPLE_SWEEPS
        reference, samples = log.motion(), list(log.samples)
        return CalibrationData(
            shared,
            self._pipeline,
            laser,
            reference,
            samples,
            self._readings,
            enough,
            is_ample,
            self.has_symptom,
        )

    def _of_laser(self, diagnosis: Diagnosis, laser: Laser) -> tuple[Diagnosis, tuple[str, ...]]:
        """A finding in one laser's own terms, and the keys that the user's mount for it fixes."""
        section = laser.section
        is_given = laser.is_placed_by_parameter and self.corrections.given.is_set(
            f"{section}.mount"
        )
        fixed = tuple(f"{section}.{name}" for name in _OF_MOUNT) * is_given
        if len(self._pipeline.lasers.used) == 1 or not any(
            key.startswith("scan.") for key in diagnosis.values
        ):
            return diagnosis, fixed
        values = {key.replace("scan", section, 1): value for key, value in diagnosis.values.items()}
        cause = diagnosis.cause and f"{laser.topic} ('{laser.frame}'): {diagnosis.cause}"
        return diagnosis._replace(
            subject=f"{section} {diagnosis.subject}", cause=cause, values=values
        ), fixed
