"""How a node is given work beyond mapping, such as driving the robot."""

from typing import Any, ClassVar

from sweep_core.parameters import Parameters
from sweep_slam.mapper import Tracked
from sweep_slam.ros.mapping_node import MappingNode


class Extension:
    """Made once the node is ready, and told what happens to it.

    These methods, and the timers, subscriptions and services that it creates on `node`, all run
    on the thread that tracks, so they may use `node.mapper` freely and must not block.
    """

    section: ClassVar[str] = "extension"
    parameter_class: ClassVar[type[Parameters]] = Parameters
    """Its parameters, which the node declares under `node.<section>.`."""

    def __init__(self, node: MappingNode, parameters: Any) -> None:
        self.node = node
        self.parameters = parameters

    def on_tracked(self, tracked: Tracked) -> None:
        """A sweep was placed, and its pose has been published."""

    def on_reset(self) -> None:
        """The map was dropped, and `node.mapper.backend` is a new one."""

    def on_error(self) -> None:
        """A message could not be used, or the node is about to die of a bug."""

    def on_shutdown(self) -> None:
        """The node is stopping, for whatever reason. Publishing still works."""
