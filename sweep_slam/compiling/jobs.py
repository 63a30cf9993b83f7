"""The pieces of work that other processes can do, as they share Numba's cache on disk."""

import subprocess
import sys
from collections.abc import Sequence
from pkgutil import resolve_name
from typing import IO

_SHARED = {
    "drawing": "sweep_core.mapping.consistency:warm_up_grid",
    "loop closure": "sweep_core.loop_closure.warm_up:warm_up_loop_closure",
    "pipeline": "sweep_slam.pipeline.warm_up:warm_up_pipeline",
}
SHARED = tuple(_SHARED)
"""The jobs that no back end owns. Any other job is a back end's name."""


def start(
    jobs: Sequence[str], errors: IO[bytes] | int = subprocess.DEVNULL
) -> "subprocess.Popen[bytes]":
    """A process that does them in turn."""
    code = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import do; do(sys.argv[1:])"
    quiet = subprocess.DEVNULL
    return subprocess.Popen(
        [sys.executable, "-c", code, *jobs], stdin=quiet, stdout=quiet, stderr=errors
    )


def do(jobs: Sequence[str]) -> None:
    """In this process."""
    for job in jobs:
        if job in _SHARED:
            resolve_name(_SHARED[job])()
        else:
            _compile_backend(job)


def _compile_backend(name: str) -> None:
    """All that a node of it can come to need."""
    from sweep_core.backend import Setup
    from sweep_core.localization.localizer import Localizer
    from sweep_core.mapping.consistency import warm_up_grid
    from sweep_core.matching.laser_matcher import LaserMatcher
    from sweep_core.measurements import Scan
    from sweep_slam import Mapper, load_settings

    mapper = Mapper(load_settings(name), live=True)
    mapper.warm_up()
    if Scan in mapper.backend.inputs:
        Localizer(LaserMatcher(warm_up_grid()), Setup()).warm_up()
    if name == "voronoi":
        resolve_name("voronoi_explorer.explorer:warm_up")()
