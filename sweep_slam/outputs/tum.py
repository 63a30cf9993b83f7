"""Trajectories in the TUM format: `stamp x y z qx qy qz qw` on each line."""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from sweep_core.arrays import Array
from sweep_core.errors import InputError
from sweep_slam.outputs.atomic import atomic_file
from sweep_slam.text_files import read_lines

_LARGEST = 1e20  # above any stamp, even in nanoseconds


def tum_rows(stamps: Array, poses: Array, tilts: Array | None = None) -> Array:
    """Rows (n, 8) from planar poses (n, 3) and, if there are any, z, roll and pitch (n, 3)."""
    if not len(stamps):
        return np.empty((0, 8))
    tilts = np.zeros_like(poses) if tilts is None else tilts
    rotations = Rotation.from_euler("xyz", np.column_stack([tilts[:, 1:], poses[:, 2]]))
    return np.column_stack([stamps, poses[:, :2], tilts[:, 0], rotations.as_quat()])


def planar_poses(rows: Array) -> Array:
    """x, y and yaw (n, 3) of TUM rows."""
    return np.column_stack([rows[:, 1:3], Rotation.from_quat(rows[:, 4:]).as_euler("xyz")[:, 2]])


def write_tum(path: Path, rows: Array) -> None:
    """Write rows (n, 8), stamps to the microsecond."""
    with atomic_file(path) as file:
        np.savetxt(file, rows + 0.0, fmt=["%.6f"] * 4 + ["%.9f"] * 4)


def read_table(path: Path) -> Array:
    """The rows (n, 8) of a TUM or relations file, parted by spaces, tabs, commas or semicolons."""
    rows: list[list[float]] = []
    for index, (number, line) in enumerate(read_lines(path)):
        fields = _fields(line)
        if not fields or (index == 0 and _is_heading(fields)):
            continue  # a spreadsheet's empty row, or column names
        try:
            row = [float(field) for field in fields]
        except ValueError:
            row = []
        if len(row) != 8 or not all(abs(value) < _LARGEST for value in row):
            raise InputError(
                f"{path}, line {number}: expected 8 numbers, written with a decimal point, "
                f"but found {line[:120]!r}."
            )
        rows.append(row)
    if not rows:
        raise InputError(f"{path} holds no poses.")
    return np.array(rows)


def _is_heading(fields: list[str]) -> bool:
    return fields[0].startswith("%") or all(field[0].isalpha() for field in fields)


def _fields(line: str) -> list[str]:
    fields = line.replace('"', " ").replace(";", " ").split()
    # Eight fields with commas in them have decimal commas, which are refused, not split.
    if len(fields) == 8 and not any(field.endswith(",") for field in fields):
        return fields
    return " ".join(fields).replace(",", " ").split()


def read_tum(path: Path) -> Array:
    """The rows (n, 8) of a TUM file."""
    rows = read_table(path)
    wrong = np.flatnonzero(np.abs(np.linalg.norm(rows[:, 4:], axis=1) - 1) > 0.05)
    if len(wrong):
        raise InputError(
            f"{path} is not a TUM trajectory: pose {wrong[0] + 1} does not end in a unit "
            f"quaternion. Each line is 'stamp x y z qx qy qz qw'."
        )
    return rows
