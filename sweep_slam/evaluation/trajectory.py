"""Errors of an estimated path. Paths are TUM rows (n, 8); results are in metres and degrees."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from sweep_core.arrays import Array
from sweep_core.errors import InputError
from sweep_core.geometry import between_each
from sweep_slam.evaluation.radar_truth import interpolated, read_radar_truth
from sweep_slam.outputs.tum import planar_poses, read_table, read_tum

_SAME_STAMP = 0.01  # seconds
_STRIDE = 0.1  # metres
_KITTI_LENGTHS = np.arange(100.0, 801.0, 100.0)


class Reference(NamedTuple):
    """What a path is scored against: rows (n, 8) of relations or of a true path."""

    table: Array
    is_relations: bool
    is_between_sweeps: bool = False
    """Whether its poses are for other times than the sweeps' stamps, and must be interpolated."""

    def errors_of(self, rows: Array) -> dict[str, Any]:
        """The `relations_error` or the `path_errors` of a path."""
        table = interpolated(self.table, rows[:, 0]) if self.is_between_sweeps else self.table
        return (relations_error if self.is_relations else path_errors)(rows, table)


def read_reference(path: Path) -> Reference:
    """A relations, TUM, Oxford or Boreas file, told apart by its suffix or else by its content."""
    suffixes = [suffix.lower() for suffix in path.suffixes]
    if ".tum" in suffixes:
        return Reference(read_tum(path), is_relations=False)
    if (truth := read_radar_truth(path)) is not None:
        return Reference(truth, is_relations=False, is_between_sweeps=True)
    table = read_table(path)
    ends_in_quaternions = np.allclose(np.linalg.norm(table[:, 4:], axis=1), 1, atol=0.05)
    return Reference(table, ".relations" in suffixes or not ends_in_quaternions)


def evaluate_trajectory(estimate: Path, reference: Path) -> dict[str, Any]:
    """Score a TUM file against a relations file or another TUM file."""
    rows = read_tum(estimate)
    return read_reference(reference).errors_of(rows)


def relations_error(rows: Array, relations: Array) -> dict[str, Any]:
    """The metric of Kümmerle et al., over relations `t1 t2 x y z roll pitch yaw`."""
    poses = planar_poses(rows)
    (first, has_first), (second, has_second) = (_nearest(rows[:, 0], t) for t in relations.T[:2])
    used = has_first & has_second
    if not used.any():
        raise InputError("No relation has both its stamps in the estimate. Is it for this log?")
    estimated = between_each(poses[first[used]], poses[second[used]])
    errors = between_each(np.ascontiguousarray(relations[used][:, [2, 3, 7]]), estimated)
    return {
        "relations": int(used.sum()),
        "relations_unmatched": int((~used).sum()),
        "translation_m": _summary(np.hypot(errors[:, 0], errors[:, 1])),
        "rotation_deg": _summary(np.degrees(np.abs(errors[:, 2]))),
    }


def path_errors(rows: Array, reference: Array) -> dict[str, Any]:
    """Absolute error after rigid alignment, error of each step, and KITTI drift."""
    estimated, true = (_matrices(paired) for paired in pair_by_stamp(rows, reference))
    absolute = np.linalg.inv(true) @ alignment(estimated[:, :3, 3], true[:, :3, 3]) @ estimated
    from_start = np.linalg.inv(true) @ true[0] @ np.linalg.inv(estimated[0]) @ estimated
    indices = np.arange(len(true))
    steps = _relative_errors(estimated, true, indices[:-1], indices[1:])
    return {
        "poses": len(true),
        "ate_m": _summary(_distances(absolute)),
        "ate_from_start_m": _summary(_distances(from_start)),
        "final_error_m": float(_distances(from_start)[-1]),
        "rpe_m": _summary(_distances(steps)),
        "rpe_deg": _summary(_angles(steps)),
        **_kitti_drift(estimated, true),
    }


def pair_by_stamp(rows: Array, reference: Array) -> tuple[Array, Array]:
    """The rows of each that share a stamp, taking each of the sparser path's once."""
    swapped = len(rows) > len(reference)
    sparse, dense = (reference, rows) if swapped else (rows, reference)
    partner, found = _nearest(dense[:, 0], sparse[:, 0])
    if found.sum() < 2:
        raise InputError(
            f"The two trajectories share fewer than two stamps within {_SAME_STAMP} s: "
            f"one starts at {rows[0, 0]:.3f} and the other at {reference[0, 0]:.3f}. "
            f"Are both from one recording, and in seconds?"
        )
    sparse, dense = sparse[found], dense[partner[found]]
    return (dense, sparse) if swapped else (sparse, dense)


def alignment(points: Array, targets: Array) -> Array:
    """The rigid motion (4, 4) that best lays `points` (n, 3) on `targets`."""
    spread = (targets - targets.mean(axis=0)).T @ (points - points.mean(axis=0))
    # A flat path fits its mirror image when turned over, which would hide a mirrored map.
    size = 2 if max(np.ptp(points[:, 2]), np.ptp(targets[:, 2])) < 1e-6 else 3
    left, _, right = np.linalg.svd(spread[:size, :size])
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    matrix = np.eye(4)
    matrix[:size, :size] = left @ right
    matrix[:3, 3] = targets.mean(axis=0) - matrix[:3, :3] @ points.mean(axis=0)
    return matrix


def _kitti_drift(estimated: Array, true: Array) -> dict[str, float | None]:
    """Mean error over all stretches of 100 to 800 m, begun at every tenth pose."""
    travelled = np.r_[0, np.linalg.norm(np.diff(true[:, :3, 3], axis=0), axis=1).cumsum()]
    starts, lengths = (a.ravel() for a in np.meshgrid(np.arange(0, len(true), 10), _KITTI_LENGTHS))
    ends = np.searchsorted(travelled, travelled[starts] + lengths, side="right")
    fits = ends < len(true)
    if not fits.any():
        return {"drift_percent": None, "drift_deg_per_100m": None}
    errors = _relative_errors(estimated, true, starts[fits], ends[fits])
    return {
        "drift_percent": float(100 * np.mean(_distances(errors) / lengths[fits])),
        "drift_deg_per_100m": float(100 * np.mean(_angles(errors) / lengths[fits])),
    }


def _relative_errors(estimated: Array, true: Array, starts: Array, ends: Array) -> Array:
    true_steps = np.linalg.inv(true[starts]) @ true[ends]
    return np.linalg.inv(true_steps) @ np.linalg.inv(estimated[starts]) @ estimated[ends]


def _nearest(stamps: Array, wanted: Array) -> tuple[Array, Array]:
    """The index in `stamps`, which need not be sorted, of each wanted stamp; and if it is near."""
    order = np.argsort(stamps, kind="stable")
    after = np.searchsorted(stamps[order], wanted)
    sides = order[np.clip([after - 1, after], 0, len(stamps) - 1)]
    gaps = np.abs(stamps[sides] - wanted)
    return np.where(gaps[0] < gaps[1], sides[0], sides[1]), gaps.min(axis=0) <= _SAME_STAMP


def _matrices(rows: Array) -> Array:
    matrices = np.tile(np.eye(4), (len(rows), 1, 1))
    matrices[:, :3, :3] = Rotation.from_quat(rows[:, 4:]).as_matrix()
    matrices[:, :3, 3] = rows[:, 1:4]
    return matrices


def _distances(errors: Array) -> Array:
    return np.linalg.norm(errors[:, :3, 3], axis=1)


def _angles(errors: Array) -> Array:
    return np.degrees(Rotation.from_matrix(errors[:, :3, :3]).magnitude())


def _summary(errors: Array) -> dict[str, float]:
    return {
        "mean": float(errors.mean()),
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "median": float(np.median(errors)),
        "std": float(errors.std()),
        "max": float(errors.max()),
    }


def path_length(poses: Array) -> float:
    """Metres along `poses` (n, 3), in steps too long to be their jitter."""
    places = (poses[:, :2] @ (1, 1j)).tolist()
    total, last = 0.0, places[0] if places else 0j
    for place in places:
        if abs(place - last) >= _STRIDE:
            total, last = total + abs(place - last), place
    return total + abs(places[-1] - last) if places else 0.0
