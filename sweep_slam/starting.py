"""How a run begins: with no map, with a saved one to extend, or with one to localize in."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.backend import Backend, Setup, State
from sweep_core.errors import InputError
from sweep_core.geometry import transform_points
from sweep_core.graph.component import Component, LaserComponent
from sweep_core.graph.graph import MapGraph
from sweep_core.graph.place_search import GIVEN_COVARIANCE
from sweep_core.mapping.occupancy import MapTooLargeError
from sweep_core.maps import FREE, UNKNOWN, Raster
from sweep_core.matching.place_recognition import Prior, Trust
from sweep_core.measurements import RadarSweep
from sweep_core.parameters import Parameters
from sweep_core.slam import Hindsight, Slam
from sweep_slam.backends import backends
from sweep_slam.messages import Role
from sweep_slam.outputs.keeping import verdict_beside
from sweep_slam.outputs.state_file import LAST_POSE, SavedState, read_state, restore, state_path
from sweep_slam.outputs.transaction import reading
from sweep_slam.pipeline.roles import roles_for
from sweep_slam.settings import Settings

if TYPE_CHECKING:
    from sweep_core.matching.laser_matcher import LaserMatcher

_IMAGES = (".pgm", ".png", ".bmp", ".jpg")
_REMEMBERED = np.diag([0.05, 0.05, 0.05]) ** 2  # of the pose at which an earlier run ended
_FARTHEST = 1e7  # metres from a map's origin
_BESIDE_MAP = 50.0  # metres from the box round a map within which a robot may be put


class Start:
    """Makes the `Slam` for each pass of a run. Files are read once, so they may be replaced."""

    def __init__(
        self,
        settings: Settings,
        resume: Path | str | None,
        localize: Path | str | None,
        initial_pose: Sequence[float] | None,
    ) -> None:
        if resume is not None and localize is not None:
            raise InputError(
                "Resuming extends a map and localizing leaves it alone. Choose one of the two."
            )
        self.localizing = localize is not None
        self.settings = settings
        self._class = settings.backend.backend_class()
        self.is_radar = RadarSweep in self._class.inputs
        self.reasons: list[str] = []
        """For the verdict: a map that was in doubt stays so when it is extended."""
        self._path = Path()
        self._saved: SavedState | None = None
        self._grid: Raster | None = None  # of a laser's map
        self._last_pose = np.zeros(3)
        if (source := localize if self.localizing else resume) is not None:
            with reading(Path(source)):
                self._load(Path(source))
        self._pose = None if initial_pose is None else self.checked_pose(initial_pose)

    def new_slam(self, setup: Setup, hindsight: Hindsight) -> Slam:
        """A `Slam` with any saved map, which has seen no sweep."""
        new_component = partial(self._new_component, setup, hindsight)
        slam = Slam(self._new_graph(setup, hindsight), new_component)
        given = self._pose if self.hint(setup) is None else None
        if hindsight.first_pose is None and self._has_places(slam.graph.main):
            with suppress(MapTooLargeError):  # a run with larger cells goes on from the last pose
                slam.seek(self._prior(given))
                return slam
        if (pose := given if hindsight.first_pose is None else hindsight.first_pose) is not None:
            slam.graph.main.relocate(pose.copy())
        return slam

    def state(self, graph: MapGraph, poses: Array) -> State | None:
        """What a later run resumes from, given the `poses` of all sweeps."""
        if self.localizing:
            return None
        state = graph.main.state()
        if not graph.is_placed:
            ends = [
                t.first + t.count for t in graph.tracks if t.component is graph.main and t.count
            ]
            state[LAST_POSE] = poses[ends[-1] - 1] if ends else self._last_pose.copy()
        return state

    @property
    def has_map(self) -> bool:
        """Whether a saved map was loaded."""
        return self._saved is not None or self._grid is not None

    def hint(self, setup: Setup) -> Pose | None:
        """The initial pose, if the scans must confirm it first: live, a robot would act on it."""
        can_confirm = setup.live and self._grid is not None and (self._grid.cells == FREE).any()
        return self._pose if can_confirm else None

    def checked_pose(self, values: Sequence[float], path: Array | None = None) -> Pose:
        """A pose that the user gave, if it is on or near the loaded map and the `path` so far."""
        if len(values) != 3 or not math.hypot(*values) < _FARTHEST:
            raise InputError(
                f"The initial pose {list(values)} is on no map. "
                f"Give x and y in metres, and yaw in radians."
            )
        x, y, yaw = values
        known = np.empty((0, 2)) if path is None else path[:, :2]
        grid = self._grid if self._saved is None else self._saved.grid
        if grid is not None and (grid.cells != UNKNOWN).any():
            corners = np.array([(0, 0), (1, 0), (0, 1), (1, 1)]) * grid.cells.shape[::-1]
            known = np.vstack([known, transform_points(grid.origin, corners * grid.resolution)])
        if len(known):
            away = math.dist((x, y), np.clip((x, y), known.min(axis=0), known.max(axis=0)))
            if away > _BESIDE_MAP:
                raise InputError(
                    f"The initial pose at x {x:g}, y {y:g} is {away:.0f} m off the map. "
                    f"Give one within {_BESIDE_MAP:g} m of it, in the map's frame."
                )
        return np.array([x, y, math.remainder(yaw, math.tau)], dtype=float)

    def report(self) -> dict[str, Any]:
        """How the run began, for `run.json`."""
        report: dict[str, Any] = {}
        if self.has_map:
            report["localize" if self.localizing else "resume"] = str(self._path)
        if self._saved is not None and not self.localizing:
            report["resumed_digest"] = self._saved.digest
        if self._pose is not None:
            report["initial_pose"] = self._pose.tolist()
        return report

    def _load(self, path: Path) -> None:
        self._path = path = state_path(path)
        if path.suffix.lower() in _IMAGES:
            raise InputError(f"{path} is an image, with no scale. Give its map's YAML file.")
        if path.suffix.lower() not in (".yaml", ".yml"):
            self._saved = read_state(path)
            self._check_backend(self._saved.backend)
            self._last_pose = self._saved.last_pose
            grade = verdict_beside(path)[0] if path.name == "state.npz" else None
            if grade not in (None, "good") and not self.localizing:
                self.reasons.append(
                    f"The map that was resumed is {grade}, as the run.json saved with it explains. "
                    f"If you have checked that map, resume from a copy of its state.npz alone."
                )
            self._grid = None if self.is_radar else self._saved.grid
        else:
            self._grid = self._read_map(path)
        if self.localizing and self._grid is not None and not (self._grid.cells == FREE).any():
            raise InputError(
                f"The map in {path} has no free space to localize in. "
                f"If it is an image, check negate and free_thresh."
            )

    def _read_map(self, path: Path) -> Raster:
        from sweep_slam.outputs.map_server import read_laser_map

        if not self.localizing:
            raise InputError(
                f"{path} is only a map. Resume from the state.npz that was written beside it, "
                f"or localize in it instead."
            )
        if roles_for(self._class.inputs, self.settings.shared)[0] is Role.RADAR:
            raise InputError(
                f"A radar cannot localize in an occupancy map such as {path}. "
                f"Give the state.npz of an earlier {self.settings.backend.name} run."
            )
        return read_laser_map(path)

    def _check_backend(self, saver: str) -> None:
        """Localizing by laser needs only the grid, and every laser back end saves one."""
        name = self.settings.backend.name
        if saver == name:
            return
        by_radar = saver in backends() and RadarSweep in backends()[saver].backend_class().inputs
        if not self.localizing or self.is_radar or by_radar:
            raise InputError(
                f"{self._path} was saved by the back end '{saver}', and '{name}' cannot use it. "
                f"Choose the back end {saver}, or map the recording again."
            )

    def _new_graph(self, setup: Setup, hindsight: Hindsight) -> MapGraph:
        if self.localizing and self._grid is not None:
            from sweep_core.localization.localizer import Localizer

            return MapGraph(Localizer(self._matcher, setup), is_frozen=True, matcher=self._matcher)
        main = self._new_backend(setup, hindsight)
        if self._saved is not None:
            restore(main, self._saved, self._path)
        is_frozen = self.localizing and isinstance(main, Component)
        main.mapping = is_frozen or not self.localizing
        return MapGraph(main, is_frozen)

    def _new_backend(self, setup: Setup, hindsight: Hindsight) -> Backend[Any, Any]:
        backend = self._class(self.settings.own, setup)
        if isinstance(backend, Component) and hindsight.of_front_end is not None:
            backend.front_end.take_hindsight(hindsight.of_front_end)
        return backend

    def _new_component(self, setup: Setup, hindsight: Hindsight) -> Component[Any, Any]:
        """Scan odometry serves where no map is made, and where the back end has no keyframes."""
        is_own = issubclass(self._class, Component) and (self.is_radar or not self.localizing)
        backend = self._new_backend(setup, hindsight) if is_own else None
        return backend if isinstance(backend, Component) else LaserComponent(Parameters(), setup)

    def _has_places(self, main: Backend[Any, Any]) -> bool:
        """Whether there is a map in which place recognition can look."""
        if isinstance(main, Component):
            return main.submap.keyframes_taken > 0
        return self._grid is not None and bool((self._grid.cells == FREE).any())

    def _prior(self, given: Pose | None) -> Prior | None:
        if given is not None:
            return Prior(given.copy(), GIVEN_COVARIANCE, Trust.GIVEN)
        remembered = Prior(self._last_pose.copy(), _REMEMBERED, Trust.REMEMBERED)
        return None if self._saved is None else remembered

    @cached_property
    def _matcher(self) -> "LaserMatcher":
        from sweep_core.matching.laser_matcher import LaserMatcher  # it loads OpenCV

        assert self._grid is not None
        return LaserMatcher(self._grid)
