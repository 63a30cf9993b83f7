"""What recovery asks of a back end, whatever its sensor."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

from sweep_core.arrays import Array, Pose
from sweep_core.backend import Backend
from sweep_core.parameters import Parameters
from sweep_core.submaps.breaks import Break

Join = Callable[[], Array]
"""Makes a submap whose place is proved part of the map. Gives its sweeps' numbers in `poses`."""

_Block = TypeVar("_Block", bound=Parameters)
_Sweep = TypeVar("_Sweep")


class Search(ABC):
    """For the place of a submap that is still growing."""

    @abstractmethod
    def poll(self, time: float) -> Join | None:
        """Call it after each of the submap's sweeps."""

    @abstractmethod
    def conclude(self, given: Pose | None = None) -> Join | None:
        """Wait for the search under way, and search for what has come since.

        A pose that is `given` for the newest sweep needs only to fit.
        """


class Site(ABC):
    """A map that stands still while submaps are looked for in it. A join ends that."""

    @abstractmethod
    def search(self, submap: Any, broken: Break) -> Search:
        """For a back end of the map's own kind, which has begun at that break."""

    @abstractmethod
    def prove(self, submap: Any) -> Join | None:
        """Look for a whole submap, by searches all along it."""


class JoinableBackend(Backend[_Block, _Sweep]):
    """One whose map can take in submaps."""

    interruptions = 0
    """How often the sweeps have gone to a submap instead."""
    restored = 0
    """How much of its map is an earlier run's; 0 if none."""

    @abstractmethod
    def site(self) -> Site | None:
        """None if it has no map to come back to, or closes no loops."""

    @abstractmethod
    def poses(self) -> Array:
        """(n, 3) every recorded pose in the map frame, as it now stands. It may be a view."""

    def go_on_from(self, pose: Pose, submap: Any) -> None:
        """Take the sweeps again, after a `submap` that has joined and had its last at `pose`."""
        self.relocate(pose)
