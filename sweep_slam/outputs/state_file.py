"""`state.npz`: a back end's memory, with the grid that it stood for."""

import hashlib
import json
import os
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.backend import Backend, State
from sweep_core.errors import InputError
from sweep_core.mapping.occupancy import MapTooLargeError
from sweep_core.maps import UNKNOWN, Raster
from sweep_slam.outputs.atomic import atomic_file
from sweep_slam.result import Result
from sweep_slam.text_files import unreadable

FORMAT_VERSION = 2
MAX_STATE_BYTES = 4 << 30
LAST_POSE = "resume_last_pose"
"""The entry of a result's state that, if present, says where its map was last seen from."""

_OWN = "backend."
_SEALED = (_OWN, "grid_", "last_pose")  # how the names begin of the arrays that `digest` covers


@dataclass(frozen=True)
class SavedState:
    """The content of a state file."""

    backend: str
    arrays: State
    grid: Raster
    last_pose: Pose
    parameters: dict[str, object]
    digest: str
    """The same for two states only if their maps are."""


def write_state(path: Path, result: Result) -> None:
    """Save a result so that mapping can go on from it."""
    try:
        grid = result.map.grid
    except MapTooLargeError:  # a run with larger cells can still resume, at the last pose
        grid = Raster(np.full((1, 1), UNKNOWN, dtype=np.int8), 1.0, np.zeros(3))
    own = dict(result.state or {})
    last_pose = own.pop(LAST_POSE, result.poses[-1] if len(result.poses) else np.zeros(3))
    arrays: dict[str, Array] = {
        "format_version": np.array(FORMAT_VERSION),
        "backend": np.array(result.backend),
        "parameters": np.array(json.dumps(result.report["parameters"])),
        "grid_cells": grid.cells,
        "grid_resolution": np.array(grid.resolution),
        "grid_origin": grid.origin,
        "last_pose": last_pose,
        **{_OWN + name: np.asarray(array) for name, array in own.items()},
    }
    arrays["digest"] = np.array(_digest(arrays))
    # As numpy.savez_compressed, but several times faster, and the same bytes for the same state.
    with (
        atomic_file(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def read_state(path: Path) -> SavedState:
    """Load a state file, or refuse it with the reason."""
    try:
        arrays = _read_arrays(path)
        version = int(arrays["format_version"])
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, from a newer Sweep SLAM; this one reads up "
                f"to version {FORMAT_VERSION}. Upgrade Sweep SLAM."
            )
        # Kernels trust their indices, so arrays that were altered must never reach a back end.
        if str(arrays["digest"]) != _digest(arrays):
            raise ValueError("its arrays are not those that were saved")
        cells, resolution = arrays["grid_cells"], float(arrays["grid_resolution"])
        origin, last_pose = (
            arrays[n].astype(float).reshape(3) for n in ("grid_origin", "last_pose")
        )
        finite = np.isfinite([origin, last_pose]).all()
        if version < 1 or cells.ndim != 2 or not (finite and 0 < resolution < 1e3):
            raise ValueError("its header is wrong")
        return SavedState(
            str(arrays["backend"]),
            {name.removeprefix(_OWN): a for name, a in arrays.items() if name.startswith(_OWN)},
            Raster(cells.astype(np.int8), resolution, origin),
            last_pose,
            json.loads(str(arrays["parameters"])),
            str(arrays["digest"]),
        )
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise unreadable(path, error) from error
    except InputError:
        raise
    except Exception as error:  # zipfile, its codecs and NumPy's header parser raise all kinds
        raise _damaged(path, error) from error


def read_digest(path: Path) -> str | None:
    """A state's `digest`, without loading the rest. None if it cannot be read."""
    with suppress(Exception), zipfile.ZipFile(path) as archive, archive.open("digest.npy") as file:
        return str(np.lib.format.read_array(file))
    return None


def state_path(path: Path) -> Path:
    """The path itself, or the state in the folder that it names. Raises `InputError`."""
    if not os.path.isdir(path):
        return path
    if not os.path.exists(path / "state.npz"):
        inner = max(path.glob("*/state.npz"), key=os.path.getmtime, default=None)
        remedy = f"Did you mean {inner}?" if inner else "Give the folder that a mapping run wrote."
        raise InputError(f"There is no state.npz in {path}. {remedy}")
    return path / "state.npz"


def restore(backend: Backend[Any, Any], saved: SavedState, path: Path) -> None:
    """Give a back end the state that was read from `path`, or refuse that."""
    try:
        backend.restore({name: array.copy() for name, array in saved.arrays.items()})
        backend.map()
    except (LookupError, ValueError, TypeError, ArithmeticError) as error:
        raise _damaged(path, error) from error


def _damaged(path: Path, error: Exception) -> InputError:
    """The refusal of a state whose content is wrong."""
    reason = f"{error} is missing" if isinstance(error, KeyError) else error
    return InputError(
        f"{path} is damaged, or is not a Sweep SLAM state ({reason}). "
        f"Use another copy, or map the recording again."
    )


def _digest(arrays: dict[str, Array]) -> str:
    digest = hashlib.sha256()
    for name in sorted(name for name in arrays if name.startswith(_SEALED)):
        array = arrays[name]
        digest.update(f"{name} {array.dtype.str} {array.shape}\n".encode())
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _read_arrays(path: Path) -> dict[str, Array]:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_STATE_BYTES:
            raise InputError(f"{path} unpacks to over the limit of {MAX_STATE_BYTES >> 30} GiB.")
        if broken := archive.testzip():
            raise ValueError(f"the checksum of {broken} is wrong")
        arrays = {}
        for name in archive.namelist():
            with archive.open(name) as member:
                try:
                    arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member)
                except Exception as error:  # whose text is for Python programmers
                    raise ValueError(f"the array {name} cannot be read") from error
        return arrays
