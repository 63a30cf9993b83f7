"""What every reader gives."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from sweep_slam.messages import TRANSFORMS, Message

_TRANSFORMS_READ_AHEAD = 2000


class Topic(NamedTuple):
    """A stream in a recording."""

    name: str
    type: str
    size: int | None = None
    """How many messages it has, if that is known without reading them."""


class Recording(ABC):
    """An open recording. It can be read any number of times."""

    def __init__(self, path: Path, format: str) -> None:
        self.path = path
        self.format = format
        self.topics: list[Topic] = []
        self.duration: float | None = None
        """Seconds from first message to last, if that is known without reading them."""
        self.implied: dict[str, Any] = {}
        """Parameter values that the format itself fixes."""
        self.warnings: list[str] = []
        """Damage found so far."""
        self.undecodable: dict[str, int] = {}
        """How many messages were left out, of each topic that has been read to its end."""
        self.progress = 0.0
        """The share read by the latest call of `messages`."""

    @abstractmethod
    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        """The messages of these topics, in order of arrival."""

    def with_transforms(self, topics: Iterable[str]) -> Iterator[Message]:
        """The messages of these topics and of TF, led by the transforms that are fixed.

        Recorders often catch a sensor's transform only after its first scans.
        """
        transforms = [topic.name for topic in self.topics if topic.type == TRANSFORMS]
        fixed = [name for name in transforms if "static" in name]
        chosen = list(topics)
        for names in (fixed, [name for name in transforms if name not in fixed]):
            yield from self._first_of_each_edge(self._beside(names, chosen))
        yield from self.messages(self._beside(transforms, chosen) + chosen)

    def _first_of_each_edge(self, topics: list[str]) -> Iterator[Message]:
        seen: set[str] = set()
        for message in islice(self.messages(topics), _TRANSFORMS_READ_AHEAD) if topics else ():
            fresh = [
                transform
                for transform in message.data.transforms
                if transform.child_frame_id not in seen and "odom" not in transform.header.frame_id
            ]
            seen.update(transform.child_frame_id for transform in fresh)
            if fresh:
                yield message._replace(data=type(message.data)(fresh))

    @staticmethod
    def _beside(transforms: list[str], chosen: list[str]) -> list[str]:
        """Leave out the TF topics of other robots' namespaces."""
        sweeps = "/" + chosen[0].lstrip("/")  # ROS 1 bags may leave the first slash out
        own = [n for n in transforms if sweeps.startswith(_namespace(n))]
        return own or transforms

    def warn(self, text: str) -> None:
        """Note damage, once."""
        if text not in self.warnings:
            self.warnings.append(text)


def _namespace(topic: str) -> str:
    return ("/" + topic.lstrip("/")).rpartition("/")[0] + "/"
