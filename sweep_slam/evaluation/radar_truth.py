"""The ground truth files of the Oxford Radar RobotCar and Boreas data sets."""

import re
from itertools import accumulate
from pathlib import Path

import numpy as np

from sweep_core.arrays import Array
from sweep_core.errors import InputError
from sweep_core.geometry import compose
from sweep_slam.outputs.tum import planar_poses, tum_rows
from sweep_slam.text_files import read_lines

_OXFORD = ("source_timestamp", "destination_timestamp", "x", "y", "yaw")
_BOREAS = ("gpstime", "easting", "northing", "heading")


def read_radar_truth(path: Path) -> Array | None:
    """TUM rows in ROS's axes, for the middle of each sweep; None if it is neither kind of file."""
    lines = iter(read_lines(path))
    names = _fields(next(lines, (0, ""))[1].lower())
    wanted = next((kind for kind in (_OXFORD, _BOREAS) if set(kind) <= set(names)), None)
    if wanted is None:
        return None
    columns, rows = [names.index(name) for name in wanted], []
    for number, line in lines:
        if not any(fields := _fields(line)):
            continue  # a spreadsheet's empty row
        try:
            rows.append([float(fields[column]) for column in columns])
        except (ValueError, IndexError):
            raise InputError(
                f"{path}, line {number}: expected numbers for {', '.join(wanted)}."
            ) from None
    table = np.array(rows).reshape(-1, len(wanted))
    if len(table) < 2 or not np.isfinite(table).all() or (np.diff(table[:, 0]) <= 0).any():
        raise InputError(f"{path} must hold two or more finite poses, in order of time.")
    per_second = 1e9 if table[0, 0] > 1e17 else 1e6
    if wanted is _BOREAS:
        return tum_rows(table[:, 0] / per_second, table[:, 1:] - np.r_[table[0, 1:3], 0.0])
    steps = table[:, 2:] * (1, -1, -1)  # its y points to the right
    poses = np.array(list(accumulate(steps, compose, initial=np.zeros(3))))
    return tum_rows(np.r_[table[0, 1], table[:, 0]] / per_second, poses)


def _fields(line: str) -> list[str]:
    """Beside semicolons or tabs a comma is a decimal one, which is refused, not split."""
    separator = r"[;\t]" if re.search(r"[;\t]", line) else ","
    return [field.strip(' "') for field in re.split(separator, line)]


def interpolated(rows: Array, stamps: Array, longest_gap: float = 1.0) -> Array:
    """Planar TUM `rows` at those of `stamps` that they cover, or miss by half a sweep."""
    from scipy.interpolate import CubicSpline  # slow to import, and no run needs it

    times, poses = rows[:, 0], planar_poses(rows)
    poses[:, 2] = np.unwrap(poses[:, 2])
    later = np.searchsorted(times, stamps).clip(1, len(times) - 1)
    spans = times[later] - times[later - 1]
    covered = (spans < longest_gap) & (np.abs(stamps - times[later] + 0.5 * spans) < 1.05 * spans)
    if covered.sum() < 2:
        return rows
    return tum_rows(stamps[covered], CubicSpline(times, poses)(stamps[covered]))
