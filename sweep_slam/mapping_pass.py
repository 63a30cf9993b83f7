"""One pass over the input: a map with its submaps, a row for each sweep, and their result."""

from array import array
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sweep_core.arrays import Array
from sweep_core.backend import Backend, Estimate, Status, Trajectory
from sweep_core.measurements import RadarSweep, Sweep
from sweep_core.submaps.recovery import STATUS_CODES, Recovery, Stretch
from sweep_slam.evaluation.trajectory import path_length
from sweep_slam.result import Result
from sweep_slam.verdict.account import Account, Unplaced
from sweep_slam.verdict.grading import verdict

_NO_ODOMETRY = (np.nan,) * 3
_LEAP = 0.3  # metres from one pose to the next, where a localizer has found a carried robot


class MappingPass:
    """A reset, a looping bag and a correction that is applied from the start each begin one."""

    def __init__(
        self, backend: Backend[Any, Any], new_submap: Callable[[], Backend[Any, Any]]
    ) -> None:
        self.recovery = Recovery(backend, new_submap)
        self.stamps = array("d")
        self.resting = 0
        """Sweeps before the robot first moved, which this back end has not seen."""
        self.newest: Estimate | None = None
        self._is_radar = False
        self._rows = array("d")  # each sweep's time, and its pose by odometry

    def track(self, stamp: float, sweep: Sweep, draws: bool) -> Estimate:
        """Take the next sweep, which is only tracked by unless it `draws`."""
        self.newest = estimate = self.recovery.track(sweep, draws)
        self.stamps.append(stamp)
        self._is_radar = isinstance(sweep, RadarSweep)
        self._rows.append(sweep.time)
        self._rows.extend(_NO_ODOMETRY if sweep.odometry is None else sweep.odometry.tolist())
        return estimate

    def rest_before(self, earlier: "MappingPass", count: int) -> None:
        """The first `count` sweeps of an earlier pass were taken where this one began."""
        self.resting = count
        self.stamps = earlier.stamps[:count] + self.stamps
        self._rows = earlier._rows[: 4 * count] + self._rows

    def trajectory(self) -> Trajectory:
        """A pose for each of `stamps`."""
        seen = self.recovery.trajectory()
        rows = np.maximum(np.arange(-self.resting, len(seen.poses)), 0)
        return _chosen(seen, rows) if self.resting else seen

    def account(self, is_scale_guessed: bool) -> Account:
        """A snapshot to be judged, on any thread."""
        recovery, rest, parts = self.recovery, self.resting, self._parts()
        table, poses = np.array(self._rows).reshape(-1, 4), self.trajectory().poses
        codes = np.r_[
            np.full(rest, STATUS_CODES[Status.TRACKING]), np.array(recovery.statuses, np.uint8)
        ]
        breaks = {rest + stretch.first: stretch.reach for stretch in recovery.stretches[1:]}
        breaks |= {rest + scan: np.inf for scan in recovery.bridged}
        guessed, placement = {rest + scan for scan in recovery.guessed}, recovery.main.placement()
        for first, last in placement.searches:
            rows = np.arange(rest + first, min(rest + last + 1, len(poses)))
            codes[rows] = STATUS_CODES[Status.TRACKING]
            leaps = rows[1:][np.hypot(*np.diff(poses[rows, :2], axis=0).T) > _LEAP]
            breaks |= dict.fromkeys(leaps.tolist(), np.inf)
            guessed -= set(rows.tolist())
        return Account(
            stamps=np.array(self.stamps),
            times=table[:, 0],
            poses=poses,
            is_lost=codes == STATUS_CODES[Status.LOST],
            is_weak=codes == STATUS_CODES[Status.WEAK],
            odometry=table[:, 1:],
            map=recovery.main.map(),
            unplaced=[
                Unplaced(rest + s.first, s.count, s.cause, parts.get(s))
                for s in recovery.unplaced()
            ],
            breaks=dict(sorted(breaks.items())),
            guessed=sorted(guessed),
            is_radar=self._is_radar,
            is_scale_guessed=is_scale_guessed,
            is_localized=placement.is_known,
        )

    def result(self, account: Account, report: dict[str, Any], has_state: bool) -> Result:
        """With the verdict yet to be given."""
        path, main = self.trajectory(), self.recovery.main
        metrics = {
            **self._counts(0, None),
            **report["metrics"],
            **self.recovery.metrics(),
            **main.metrics(),
        }
        metrics["scans_tracking"] += self.resting
        parts = {
            number: self._part(stretch, account, path, report)
            for stretch, number in self._parts().items()
        }
        return _result(
            account, path, main if has_state else None, {**report, "metrics": metrics}, parts
        )

    def _counts(self, first: int, end: int | None) -> dict[str, int]:
        """Of the statuses as they were reported."""
        statuses = self.recovery.statuses[first:end]
        return {
            f"scans_{status.value}": statuses.count(code) for status, code in STATUS_CODES.items()
        }

    def _parts(self) -> dict[Stretch, int]:
        maps = (stretch for stretch in self.recovery.unplaced() if stretch.is_map)
        return {stretch: number for number, stretch in enumerate(maps, start=2)}

    def _part(
        self, stretch: Stretch, whole: Account, path: Trajectory, report: dict[str, Any]
    ) -> Result:
        rows, backend = self.resting + stretch.first + np.arange(stretch.count), stretch.backend
        metrics = self._counts(stretch.first, stretch.first + stretch.count) | backend.metrics()
        report = {**report, "scans": stretch.count, "metrics": metrics}
        return _result(whole.of_part(rows, backend.map()), _chosen(path, rows), backend, report, {})


def _chosen(path: Trajectory, rows: Array) -> Trajectory:
    return Trajectory(path.poses[rows], None if path.tilts is None else path.tilts[rows])


def _result(
    account: Account,
    path: Trajectory,
    backend: Backend[Any, Any] | None,
    report: dict[str, Any],
    parts: dict[int, Result],
) -> Result:
    length = sum(map(path_length, np.split(path.poses, list(account.breaks))))
    metrics = {"path_length": length, **report["metrics"]}
    return Result(
        report["backend"],
        account.stamps,
        path.poses,
        path.tilts,
        account.map,
        None if backend is None else backend.state(),
        {**report, "metrics": metrics},
        parts=parts,
        judge=partial(verdict, account),
    )
