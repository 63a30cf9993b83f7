"""The table of back ends. Other packages add theirs under the entry-point group below."""

from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from sweep_core.errors import InputError

if TYPE_CHECKING:
    from sweep_core.backend import Backend
    from sweep_core.parameters import Parameters

ENTRY_POINT_GROUP = "sweep_slam.backends"
DEFAULT_BACKEND = "hector"


@dataclass(frozen=True)
class BackendEntry:
    """Names a back end without importing it. Classes are written `module:Class`."""

    name: str
    """The value of `--backend`, and the prefix of its parameters."""
    backend: str
    parameters: str
    executable: str = "hector_mapping"
    """The node executable to launch. Each runs any back end named by its `backend` parameter."""

    def backend_class(self) -> "type[Backend[Any, Any]]":
        """Import the back end."""
        return resolve_name(self.backend)

    def parameter_class(self) -> "type[Parameters]":
        """Import its parameter block."""
        return resolve_name(self.parameters)


BUILT_IN = (
    BackendEntry(
        "hector",
        "hector_mapping.backend:HectorSlam",
        "hector_mapping.parameters:HectorParameters",
        "hector_mapping",
    ),
    BackendEntry(
        "otf_lines",
        "otf_line_slam.backend:OtfLineSlam",
        "otf_line_slam.parameters:OtfLineParameters",
        "otf_line_slam",
    ),
    BackendEntry(
        "fastslam",
        "fastslam_lines.backend:FastSlam",
        "fastslam_lines.parameters:FastSlamParameters",
        "fastslam_lines",
    ),
    BackendEntry(
        "radar_fmt",
        "radar_fmt_slam.backend:FmtSlam",
        "radar_fmt_slam.parameters:FmtParameters",
        "radar_fmt_slam",
    ),
    BackendEntry(
        "rolam",
        "radar_fmt_slam.backend:Rolam",
        "radar_fmt_slam.parameters:RolamParameters",
        "radar_fmt_slam",
    ),
    BackendEntry(
        "voronoi",
        "voronoi_explorer.backend:VoronoiSlam",
        "voronoi_explorer.parameters:VoronoiParameters",
        "voronoi_explorer",
    ),
)


@cache
def backends() -> dict[str, BackendEntry]:
    """Every installed back end, by name."""
    added = [point.load() for point in entry_points(group=ENTRY_POINT_GROUP)]
    return {entry.name: entry for entry in (*BUILT_IN, *added)}


def find_backend(name: str) -> BackendEntry:
    """The back end called `name`."""
    if name not in backends():
        raise InputError(f"There is no back end '{name}'. Choose one of: {', '.join(backends())}.")
    return backends()[name]
