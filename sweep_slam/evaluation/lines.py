"""Scores for maps of segments, which are matched one to one with those of a reference."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import transform_points
from sweep_slam.evaluation.grid import align_walls

OFFSET_WEIGHT, ANGLE_WEIGHT = 1.0, 1.5
"""Of metres and of radians in the dissimilarity of two lines."""

MAX_DISTANCE, MAX_ANGLE = 1.0, np.radians(30.0)
"""Segments that are farther apart, or that do not overlap, are never matched."""

_SAMPLES = 6000  # points along a map's segments, for alignment


@dataclass(frozen=True)
class SegmentMap:
    """Segments in one frame."""

    ends: Array
    """(n, 2, 2) start and end."""
    covariances: Array
    """(n, 2, 2) of each line's rho and alpha; zero where it is not known."""
    alphas: Array
    """(n,) the heading of the normal that rho and the covariance refer to."""

    @property
    def lengths(self) -> Array:
        """(n,) in metres."""
        return np.linalg.norm(self.ends[:, 1] - self.ends[:, 0], axis=1)

    @property
    def normals(self) -> Array:
        """(n, 2) unit vectors."""
        return np.column_stack([np.cos(self.alphas), np.sin(self.alphas)])

    @property
    def directions(self) -> Array:
        """(n, 2) unit vectors, to the left of the normals."""
        return self.normals[:, ::-1] * (-1, 1)

    @property
    def rhos(self) -> Array:
        """(n,) signed distances from the origin."""
        return (self.ends[:, 0] * self.normals).sum(axis=1)

    def moved(self, pose: Pose) -> "SegmentMap":
        """The same map, with its origin at `pose`."""
        ends = transform_points(pose, self.ends.reshape(-1, 2)).reshape(-1, 2, 2)
        alphas = self.alphas + pose[2]
        jacobians = np.tile(np.eye(2), (len(ends), 1, 1))
        jacobians[:, 0, 1] = pose[1] * np.cos(alphas) - pose[0] * np.sin(alphas)
        return SegmentMap(ends, jacobians @ self.covariances @ jacobians.swapaxes(1, 2), alphas)


def segment_map(ends: Array, covariances: Array | None = None) -> SegmentMap:
    """A map of segments (n, 2, 2), whose normals point to the right from start to end."""
    ends = np.array(ends, dtype=float).reshape(-1, 2, 2)
    dx, dy = (ends[:, 1] - ends[:, 0]).T
    known = np.zeros_like(ends) if covariances is None else np.array(covariances, dtype=float)
    return SegmentMap(ends, known.reshape(-1, 2, 2), np.arctan2(-dx, dy))


@dataclass(frozen=True)
class Matching:
    """Pairs of an estimate's and a reference's segments, both in the reference's frame."""

    estimate: SegmentMap
    reference: SegmentMap
    pairs: Array
    """(k, 2) indices into each."""
    differences: Array
    """(k, 2) of rho and alpha."""
    overlaps: Array
    """(k,) metres of the reference's segment that its partner covers."""
    alignment: Pose


def match_lines(estimate: SegmentMap, reference: SegmentMap, align: bool | None = None) -> Matching:
    """Match by the Hungarian method. With `align`, the estimate is first laid on the reference.

    By default it is moved only if clearly more segments then match: aligning two maps that
    already share a frame would hide their error.
    """
    as_given = _match(estimate, reference, np.zeros(3))
    if align is False or not len(estimate.ends):
        return as_given
    pose = _refined(estimate, reference, align_walls(_points(estimate), _points(reference)))
    aligned = _match(estimate.moved(pose), reference, pose)
    gained = len(aligned.pairs) - len(as_given.pairs)
    return aligned if align or gained >= max(3, 0.1 * len(aligned.pairs)) else as_given


def line_scores(matching: Matching) -> dict[str, Any]:
    """The paper's six figures. `score_m` is None unless every pair has a covariance."""
    estimate, reference, (own, true) = matching.estimate, matching.reference, matching.pairs.T
    covered, spreads = matching.overlaps.sum(), estimate.covariances[own]
    spreads, differences = spreads + reference.covariances[true], matching.differences[:, :, None]
    score_m = None
    if len(own) and (np.linalg.det(spreads) > 0).all():
        score_m = float((differences * np.linalg.solve(spreads, differences)).sum())
    return {
        "segments": len(estimate.ends),
        "reference_segments": len(reference.ends),
        "matched": len(own),
        "score_d": float((np.abs(matching.differences) @ (OFFSET_WEIGHT, ANGLE_WEIGHT)).sum()),
        "score_m": score_m,
        "overlap_matched_percent": _percent(covered, reference.lengths[true].sum()),
        "overlap_reference_percent": _percent(covered, reference.lengths.sum()),
        "unmatched_percent": _percent(len(estimate.ends) - len(own), len(estimate.ends)),
        "undetected_percent": _percent(len(reference.ends) - len(own), len(reference.ends)),
        "alignment": matching.alignment.tolist(),
    }


def _percent(part: float, whole: float) -> float:
    return float(100 * part / whole) if whole else 0.0


def _match(estimate: SegmentMap, reference: SegmentMap, pose: Pose) -> Matching:
    # Either normal may describe a line, so take the reference's that is nearer the estimate's.
    turns = (estimate.alphas[:, None] - reference.alphas + np.pi / 2) % np.pi - np.pi / 2
    signs = np.where(estimate.normals @ reference.normals.T < 0, -1.0, 1.0)
    shifts = estimate.rhos[:, None] - signs * reference.rhos
    places = np.sort(estimate.ends @ reference.directions.T, axis=1)
    limits = np.sort(np.einsum("mek,mk->em", reference.ends, reference.directions), axis=0)
    overlaps = np.minimum(places[:, 1], limits[1]) - np.maximum(places[:, 0], limits[0])
    gaps = np.abs(estimate.ends.mean(axis=1) @ reference.normals.T - reference.rhos)
    allowed = (overlaps > 1e-9) & (gaps <= MAX_DISTANCE) & (np.abs(turns) <= MAX_ANGLE)
    # Rho depends on where the origin is, so pairs are chosen by their distance on the spot.
    costs = OFFSET_WEIGHT * gaps + ANGLE_WEIGHT * np.abs(turns)
    worth = np.where(allowed, overlaps / reference.lengths / (0.1 + costs) + 1e-6, 0.0)
    own, true = linear_sum_assignment(worth, maximize=True)
    own, true = own[allowed[own, true]], true[allowed[own, true]]
    differences = np.column_stack([shifts[own, true], turns[own, true]])
    pairs = np.column_stack([own, true])
    return Matching(estimate, reference, pairs, differences, overlaps[own, true], pose)


def _points(segments: SegmentMap) -> Array:
    counts = np.ceil(segments.lengths * _SAMPLES / segments.lengths.sum()).astype(int) + 1
    return np.vstack([np.linspace(a, b, count) for (a, b), count in zip(segments.ends, counts)])


def _refined(estimate: SegmentMap, reference: SegmentMap, pose: Pose) -> Pose:
    """Lay the matched segments' ends on their partners' lines, which sampled points cannot do."""
    for _ in range(4):
        matching = _match(estimate.moved(pose), reference, pose)
        own, true = matching.pairs.T
        ends = matching.estimate.ends[own].reshape(-1, 2) - pose[:2]
        normals = reference.normals[true].repeat(2, axis=0)
        gaps = ((ends + pose[:2]) * normals).sum(axis=1) - reference.rhos[true].repeat(2)
        if not len(gaps):
            break
        levers = ends[:, 0] * normals[:, 1] - ends[:, 1] * normals[:, 0]
        rows = np.column_stack([normals, levers])
        weighted = rows.T / (1 + (gaps / (3 * np.median(np.abs(gaps)) + 1e-6)) ** 2)
        pose = pose - np.linalg.solve(weighted @ rows + 1e-3 * np.eye(3), weighted @ gaps)
    return pose
