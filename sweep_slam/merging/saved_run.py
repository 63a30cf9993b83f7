"""A state file, with the path and the verdict that were written beside it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sweep_core.arrays import Array
from sweep_core.backend import Setup
from sweep_core.errors import InputError
from sweep_core.geometry import between
from sweep_core.graph.component import Component
from sweep_slam.outputs.keeping import verdict_beside
from sweep_slam.outputs.state_file import SavedState, read_state, restore, state_path
from sweep_slam.outputs.tum import planar_poses, read_tum
from sweep_slam.settings import load_settings

_SAME_POSE = 1e-3


@dataclass(frozen=True)
class SavedRun:
    """What merging has of one run."""

    path: Path
    saved: SavedState
    component: Component[Any, Any]
    """With that state restored, and the path hung on it."""
    rows: Array
    """(n, 8) of its `trajectory.tum`; none if that is missing."""
    grade: str | None
    intervals: list[list[float]]
    """Those of its verdict, if it has one."""


def load_run(path: Path) -> SavedRun:
    """Load a run from a state file or its folder. Raises `InputError`."""
    path = state_path(path)
    if path.suffix.lower() in (".yaml", ".yml", ".pgm", ".png"):
        raise InputError(f"{path} is only a map. Merge the state.npz that was written beside it.")
    saved = read_state(path)
    settings = load_settings(saved.backend)
    backend = settings.backend.backend_class()(
        settings.own, Setup(resolution=saved.grid.resolution)
    )
    if not isinstance(backend, Component):
        raise InputError(
            f"{path} was saved by '{saved.backend}', whose maps cannot be merged. "
            f"Give states of a back end that keeps a pose graph."
        )
    restore(backend, saved, path)
    if not backend.submap.keyframes_taken:
        raise InputError(f"{path} holds no map. Leave it out.")
    rows = _path_beside(path, saved)
    backend.attach(planar_poses(rows))
    grade, intervals = verdict_beside(path) if len(rows) else (None, [])
    return SavedRun(path, saved, backend, rows, grade, intervals)


def _path_beside(path: Path, saved: SavedState) -> Array:
    try:
        rows = read_tum(path.with_name("trajectory.tum"))
    except InputError:
        return np.empty((0, 8))
    is_its_own = np.abs(between(saved.last_pose, planar_poses(rows[-1:])[0])).max() < _SAME_POSE
    return rows if is_its_own else rows[:0]
