"""The contract between the application and a back end."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum
from typing import Any, ClassVar, Generic, TypeVar

from sweep_core.arrays import Array, Pose
from sweep_core.maps import Map
from sweep_core.measurements import Aid, Scan
from sweep_core.parameters import Parameters
from sweep_core.warm_up import warm_up_scans

State = dict[str, Array]
"""A back end's memory as named numeric arrays: no objects, so that it needs no pickle."""


class Status(str, Enum):
    """How far a pose can be trusted."""

    TRACKING = "tracking"
    WEAK = "weak"
    """The sweep fixes only part of the pose, and prediction carries the rest."""
    LOST = "lost"
    """The sweep does not fit the map. The pose is a guess and the map is left alone."""


@dataclass(frozen=True, slots=True)
class Estimate:
    """The base in the map frame at a sweep's `time`."""

    pose: Pose
    covariance: Array
    """(3, 3) over x, y and yaw, in the map frame's axes."""
    status: Status = Status.TRACKING
    twist: Array | None = None
    """(3,) velocity in the base frame, from back ends that estimate it."""
    twist_covariance: Array | None = None
    is_ambiguous: bool = False
    """No sweep speaks against the pose, but others, a metre or more away, would do as well."""

    @property
    def is_proved(self) -> bool:
        """Whether a robot may act on the pose."""
        return self.status is not Status.LOST and not self.is_ambiguous


@dataclass(frozen=True, slots=True)
class SpatialEstimate:
    """The base in six degrees of freedom at an IMU sample's `time`."""

    time: float
    position: Array
    """(3,) in the map frame."""
    orientation: Array
    """(4,) quaternion x, y, z, w."""
    velocity: Array
    """(3,) in the base frame."""
    angular_velocity: Array
    """(3,) in the base frame."""
    pose_covariance: Array
    """(6, 6) over position, then rotation about the map's axes."""
    twist_covariance: Array
    """(6, 6) over velocity, then angular velocity."""


@dataclass(frozen=True)
class Trajectory:
    """The best present estimate for each sweep given to this back end, in order."""

    poses: Array
    """(n, 3) x, y, yaw."""
    tilts: Array | None = None
    """(n, 3) z, roll, pitch, where they are estimated."""


@dataclass(frozen=True)
class Placement:
    """Whether the robot's place in the map is known, and when it was not."""

    is_known: bool = True
    searches: tuple[tuple[int, int], ...] = ()
    """The first and last sweep of each search that has succeeded, whose poses are now revised."""


@dataclass(frozen=True)
class Setup:
    """The settings that mean the same to every back end."""

    seed: int = 0
    resolution: float = 0.05
    """Cell size of the occupancy grid, in metres."""
    loop_closure: bool = True
    live: bool = False
    """Slow work must go to another thread. When false, results must be repeatable."""


_Block = TypeVar("_Block", bound=Parameters)
_Sweep = TypeVar("_Sweep")


class Backend(ABC, Generic[_Block, _Sweep]):
    """Turns measurements into poses and a map. One thread calls it.

    A new map's frame is the base pose at the first sweep.
    """

    inputs: ClassVar[tuple[type, ...]] = (Scan,)
    """The measurement types that it takes. It is given no others."""
    takes_several_lasers: ClassVar[bool] = False
    """Whether it heeds `Scan.lasers`. If not, it is given the first laser's scans alone."""

    def __init__(self, parameters: _Block, setup: Setup) -> None:
        self.parameters = parameters
        self.setup = setup
        self.mapping = True
        """While false, it tracks and leaves the map alone."""
        self.warnings: list[str] = []
        """What the user should know. The application takes them from here and shows each once."""

    @abstractmethod
    def track(self, sweep: _Sweep) -> Estimate:
        """Take the next sweep, which may be empty, and give the pose at its `time`."""

    def observe(self, measurement: Aid) -> None:
        """Take a measurement, other than a sweep, of a type listed in `inputs`."""

    def finish(self) -> None:
        """Complete work that was put off. More sweeps may still follow."""

    def idle(self) -> None:
        """As `finish`, in a pause of the input: what later sweeps could disprove stays open."""
        self.finish()

    @abstractmethod
    def trajectory(self) -> Trajectory:
        """One pose for each call of `track`, revised by all that was learnt since."""

    @abstractmethod
    def map(self) -> Map:
        """A snapshot of the map. Taking it is quick, and changes no later result."""

    @abstractmethod
    def state(self) -> State:
        """A copy of all that `restore` needs. It grows with the map, not with time."""

    @abstractmethod
    def restore(self, state: State) -> None:
        """Take up a saved map, before any sweep, standing where its last sweep was taken."""

    @abstractmethod
    def relocate(self, pose: Pose) -> None:
        """Take the next sweep to be near `pose`, and forget the motion so far."""

    def take_over(self, other: Any, pose: Pose) -> None:
        """Track on from the last sweep of an `other` back end, which was at `pose` in this map."""
        self.relocate(pose)

    @property
    def mapping_backend(self) -> "Backend[Any, Any]":
        """The back end that tracks and maps, which is always itself."""
        return self

    def placement(self) -> Placement:
        """How it has fared, if it looks for its place in a saved map by itself."""
        return Placement()

    def doppler_error(self) -> tuple[float, float] | None:
        """The seconds that the last radar sweep shows its `doppler` to lack, and their weight.

        The weight is an inverse variance. None if that sweep was not used to measure it.
        """
        return None

    def spatial_estimate(self) -> SpatialEstimate | None:
        """The newest full state, from back ends that run an inertial filter."""
        return None

    def metrics(self) -> dict[str, Any]:
        """Plain values worth reporting in `run.json`."""
        return {}

    def warm_up(self) -> None:
        """Compile every kernel, leaving this instance as it is.

        This maps a small room with a twin. Extend it for kernels which that does not reach.
        """
        twin: Backend[_Block, Any] = type(self)(self.parameters, self.setup)
        for scan in warm_up_scans():
            twin.track(scan)
        twin.finish()
        twin.trajectory()
        twin.map().draw_grid()
