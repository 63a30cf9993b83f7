"""Writes `lines.json`."""

from pathlib import Path
from typing import Any

from sweep_core.maps import Marker, Segment
from sweep_slam.outputs.atomic import write_json


def write_lines(path: Path, segments: list[Segment], markers: list[Marker]) -> None:
    """Write wall segments and markers, in metres in the map frame."""
    marked = [{"id": m.id, "position": m.position, "covariance": m.covariance} for m in markers]
    write_json(path, {"segments": [_described(s) for s in segments], "markers": marked})


def _described(segment: Segment) -> dict[str, Any]:
    described = {"start": segment.start, "end": segment.end, **segment.details}
    if segment.end_covariances is not None:
        described["start_covariance"], described["end_covariance"] = segment.end_covariances
    return described
