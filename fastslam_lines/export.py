"""One particle's landmarks as the application shows and stores them."""

import numpy as np

from sweep_core.arrays import Array
from sweep_core.maps import Marker, Segment

_OPEN_END_VARIANCE = 0.3**2  # drawn along a wall that may go on


def as_segments(walls: Array) -> list[Segment]:
    """`WALL` records as segments, with the free side on the left from `start` to `end`."""
    pivots = np.column_stack([walls["x"], walls["y"]])
    normals = np.column_stack([walls["cos"], walls["sin"]])
    tangents = np.column_stack([-walls["sin"], walls["cos"]])
    places = np.column_stack([walls["low"], walls["high"]])
    along = np.column_stack([walls["low_variance"], walls["high_variance"]])
    across = walls["offset_variance"][:, None] + places**2 * walls["angle_variance"][:, None]
    ends = pivots[:, None] + places[..., None] * tangents[:, None]
    covariances = _spread(across, normals) + _spread(
        np.minimum(along, _OPEN_END_VARIANCE), tangents
    )
    return [
        Segment(start, end, covariance, {"start_seen": seen[0], "end_seen": seen[1]})
        for (start, end), covariance, seen in zip(ends, covariances, np.isfinite(along).tolist())
    ]


def _spread(variances: Array, directions: Array) -> Array:
    return np.einsum("ne,ni,nj->neij", variances, directions, directions)


def as_markers(markers: Array, ids: list[int]) -> list[Marker]:
    """`MARKER` records with the id of each, in order of id."""
    found = [
        Marker(marker_id, np.array([x, y]), np.array([[xx, xy], [xy, yy]]))
        for marker_id, (x, y, xx, xy, yy, confirmed, *_) in zip(ids, markers.tolist())
        if confirmed
    ]
    return sorted(found, key=lambda marker: marker.id)


def as_columns(records: Array, prefix: str) -> dict[str, Array]:
    """One array for each field, so that a stored map does not hang on their order."""
    return {prefix + name: records[name].copy() for name in records.dtype.names or ()}


def from_columns(columns: dict[str, Array], prefix: str, dtype: np.dtype) -> Array:
    """Undoes `as_columns`."""
    records = np.zeros(len(columns[prefix + "x"]), dtype)
    for name in dtype.names or ():
        records[name] = columns[prefix + name]
    return records
