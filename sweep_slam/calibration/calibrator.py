"""Gathers evidence as the sweeps are placed, runs the checks now and then, and keeps the result."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sweep_core.arrays import Pose
from sweep_core.backend import Backend, Estimate
from sweep_core.measurements import Imu, Picture, Scan, Sweep
from sweep_slam.calibration.camera import CameraCheck
from sweep_slam.calibration.evidence import Evidence, Sample
from sweep_slam.calibration.findings import Finding, assignments
from sweep_slam.calibration.imu import ImuCheck
from sweep_slam.calibration.laser_body import check_body
from sweep_slam.calibration.laser_dropouts import check_dropouts
from sweep_slam.calibration.laser_timing import TimingCheck
from sweep_slam.calibration.laser_units import check_units
from sweep_slam.calibration.odometry import SYMPTOM, check_odometry
from sweep_slam.calibration.odometry_frame import check_frames
from sweep_slam.calibration.witness import PathLog
from sweep_slam.pipeline.pipeline import Pipeline, StampedSweep
from sweep_slam.settings import Settings

_FIRST_REVIEW = 3  # sweeps
_LONGEST_WAIT, _LONGEST_LIVE_WAIT = 600.0, 4.0  # seconds between reviews
_TURN_WAIT = 0.6  # and from a brisk turn to one, while the beams' order is not known
_SAMPLE_INTERVAL, _MOST_SAMPLES, _MOST_READINGS = 0.14, 300, 40_000
_FEW_WINDOWS, _MANY_WINDOWS = 5, 16
_AMPLE_SWEEPS = 3000
_MOST_REVISIONS = 7
_CORRECTIONS = (
    "_scale", "_offset", "_axes", ".timing", ".sweep_start", ".mirrored", ".masked_sectors",
    ".footprint", ".clear_range", ".drift", ".delay", ".accelerometer", "odometry.enabled",
    "frames.base", "frames.odometry", ".dictionary", "markers.size", "markers.sizes",
)  # fmt: skip
_ON_A_MOUNT = ("scan.mirrored", "scan.yaw_offset")
# A map that was made before one of these was corrected cannot be extended after.
_OF_GEOMETRY = ("scan.range_scale", "scan.angle_scale", "frames.base", *_ON_A_MOUNT)


class Correction(NamedTuple):
    """The settings have changed."""

    is_said: bool
    matters: bool
    """As in a `Finding`."""
    voids_map: bool


class _Entry(NamedTuple):
    text: str
    applied: dict[str, Any]
    revisions: int


class Calibrator:
    """`settings` are the user's, with what has been learnt wherever the user said nothing."""

    def __init__(self, settings: Settings, pipeline: Pipeline, live: bool) -> None:
        self.settings = self._given = settings
        self._pipeline = pipeline
        self._live = live
        self._entries: dict[str, _Entry] = {}
        self._timing, self._imu, self._camera = TimingCheck(), ImuCheck(), CameraCheck()
        self.forget()

    def forget(self) -> None:
        """Drop the evidence, as it is of other settings or of another map."""
        self._log, self._readings = PathLog(), np.empty((0, 7))
        self._samples: deque[Sample] = deque(maxlen=_MOST_SAMPLES)
        self._sweeps = 0
        self._began, self._now, self._due = math.nan, math.nan, -math.inf
        self._sampled, self._yaw, self._turn_rate = -math.inf, 0.0, 0.0
        self._odometry: Pose | None = None
        self._pipeline.inertial.readings.clear()
        self._camera.forget()

    @property
    def texts(self) -> dict[str, str]:
        """What the user is to be told, by subject."""
        return {subject: entry.text for subject, entry in self._entries.items() if entry.text}

    def values(self) -> dict[str, Any]:
        """The corrections that it has made, by dotted key."""
        return {
            key: value for entry in self._entries.values() for key, value in entry.applied.items()
        }

    def learnt(self) -> dict[str, Any]:
        """Those, and the ones that the user has given: all that a later run needs."""
        values = self.settings.values()
        given = [key for key in values if key.endswith(_CORRECTIONS) and self._given.is_set(key)]
        return {key: values[key] for key in sorted({*given, *self.values()})}

    @property
    def is_due(self) -> bool:
        """Whether it is time for a `review`."""
        return self._sweeps >= _FIRST_REVIEW and self._now >= self._due

    def is_blurred(self, sweep: Sweep) -> bool:
        """Whether the next sweep is good enough to track by, but not to map with."""
        if self._timing.is_settled or not (self._sweeps and isinstance(sweep, Scan)):
            return False
        rate, timing = self._turn_rate, self._pipeline.laser.timing
        if sweep.odometry is not None and self._odometry is not None:
            turn = math.remainder(sweep.odometry[2] - self._odometry[2], math.tau)
            rate = max(abs(rate), abs(turn) / max(timing.period, 0.01))
        if not self._timing.is_blurred(sweep, rate, timing):
            return False
        self._due = min(self._due, sweep.time + _TURN_WAIT)
        return timing.field > 0.95  # a laser that sees all round can do without new map meanwhile

    def watch(self, event: StampedSweep, estimate: Estimate) -> None:
        """Take a sweep, and where the back end placed it."""
        sweep = event.sweep
        if not (isinstance(sweep, Scan) and self._given.shared.calibration.enabled):
            return
        self._log.add(sweep, estimate, self._pipeline.laser.timing.middle)
        if not self._timing.is_settled:
            turn, self._yaw = estimate.pose.item(2) - self._yaw, estimate.pose.item(2)
            self._turn_rate = (
                math.remainder(turn, math.tau) / max(sweep.time - self._now, 0.01)
                if self._sweeps
                else 0.0
            )
            self._odometry = sweep.odometry
        self._sweeps, self._now = self._sweeps + 1, sweep.time
        if self._sweeps <= _FIRST_REVIEW or sweep.time > self._sampled + _SAMPLE_INTERVAL:
            self._samples.append(Sample(sweep, event.message))
            self._sampled = sweep.time
            self._began = sweep.time if self._sweeps == 1 else self._began

    def watch_picture(self, picture: Picture, backend: Backend[Any, Any]) -> None:
        """Take a picture that `backend` has observed."""
        if self._given.shared.calibration.enabled:
            self._camera.look(picture, backend)

    def review(self, last: bool = False, can_apply: bool = True) -> Correction | None:
        """Run the checks, up to the first correction that matters: the rest may follow from it."""
        if not self._sweeps:
            return None
        elapsed = self._now - self._began
        wait = min(0.5 * elapsed, _LONGEST_LIVE_WAIT) if self._live else min(elapsed, _LONGEST_WAIT)
        self._due = self._now + max(wait, 1.0)
        evidence = self._evidence(is_urgent=last or self._live)
        before, correction = self.values(), None
        for check in self._checks():
            with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
                finding = check(evidence)
            if finding is None:
                continue
            self._enter(finding, can_apply)
            if (after := self.values()) != before:
                self.settings = self._given.with_values(after)
                voids_map = any(before.get(key) != after.get(key) for key in _OF_GEOMETRY)
                before, correction = (
                    after,
                    Correction(bool(finding.cause), finding.matters, voids_map),
                )
                if finding.matters:
                    self._entries.pop(SYMPTOM, None)
                    break
                evidence.is_retimed = True
        return correction

    def _checks(self) -> list[Callable[[Evidence], Finding | None]]:
        checks = [check_units, check_frames, check_body, self._timing.check, check_odometry]
        checks += [self._imu.check] * (Imu in self._given.backend.backend_class().inputs)
        return [*checks, check_dropouts, self._camera.check]

    def _evidence(self, is_urgent: bool) -> Evidence:
        inertial = self._pipeline.inertial
        if inertial.readings:
            fresh, turn = np.array(inertial.readings), inertial.mount[:3, :3].T
            fresh[:, 1:4], fresh[:, 4:] = fresh[:, 1:4] @ turn, fresh[:, 4:] @ turn
            self._readings = np.vstack([self._readings[-_MOST_READINGS:], fresh])
            inertial.readings.clear()
        enough = _FEW_WINDOWS if is_urgent else _MANY_WINDOWS
        is_ample = is_urgent or self._sweeps >= _AMPLE_SWEEPS
        witness, samples = self._log.witness(), list(self._samples)
        return Evidence(
            self.settings.shared, self._pipeline, witness, samples, self._readings, enough, is_ample
        )

    def _enter(self, finding: Finding, can_apply: bool) -> None:
        """Apply what differs from the user's settings, unless the user chose those."""
        given, old = self._given.values(), self._entries.get(finding.subject)
        wanted = {k: v for k, v in finding.values.items() if not _same(v, given[k])}
        refused = {key: value for key, value in wanted.items() if self._is_chosen(key)}
        applied = {key: value for key, value in wanted.items() if key not in refused}
        revisions = old.revisions + bool(old.applied) if old else 0
        if (
            old
            and (old.text or old.applied)
            and (applied == old.applied or revisions > _MOST_REVISIONS)
        ):
            return
        cause = finding.cause if wanted or not finding.values else ""
        if refused and finding.matters:
            cause = cause or f"The data disagree with your setting of {' and '.join(refused)}."
        sentences = [cause, finding.remark]
        if applied and can_apply:
            sentences.append(f"To make the correction permanent, set {assignments(applied)}")
        elif applied:
            sentences.append(f"Map again with {assignments(applied)}")
            applied = old.applied if old else {}
        if refused:
            sentences[-1] += "." * bool(applied)
            sentences.append(f"Your own setting is kept, but try {assignments(refused)}")
        self._entries[finding.subject] = _Entry(
            " ".join(filter(None, sentences)) if cause else finding.remark, applied, revisions
        )

    def _is_chosen(self, key: str) -> bool:
        mount_given = (
            self._given.is_set("scan.mount") and self._pipeline.laser.is_placed_by_parameter
        )
        is_set = self._given.is_set(key) and self._given.values()[key] != "auto"
        return is_set or (key in _ON_A_MOUNT and mount_given)


def _same(found: Any, given: Any) -> bool:
    if isinstance(found, float):
        return math.isclose(found, given, rel_tol=0.03)
    return bool(found == (tuple(given) if isinstance(given, list) else given))
