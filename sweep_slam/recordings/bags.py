"""ROS 1 and ROS 2 bags, read file by file, so that `metadata.yaml` is never needed."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from sweep_core.errors import InputError
from sweep_slam.message_builders import TYPESTORE
from sweep_slam.messages import TRANSFORMS, Message
from sweep_slam.recordings.recording import Recording, Topic

_SUFFIXES = (".bag", ".db3", ".mcap")


def bag_files(path: Path) -> list[Path]:
    """The storage files of the bag at `path`, or none if it is not one."""
    return [
        file
        for file in (sorted(path.iterdir()) if path.is_dir() else [path])
        if file.suffix in _SUFFIXES
    ]


class BagRecording(Recording):
    """One bag, in one or several files."""

    def __init__(self, path: Path, files: list[Path], cleanup: ExitStack) -> None:
        self._ros1 = files[0].suffix == ".bag"
        super().__init__(path, "ROS 1 bag" if self._ros1 else "ROS 2 bag")
        opener: Any = rosbag1.Reader if self._ros1 else rosbag2.Reader
        try:
            self._readers = [cleanup.enter_context(opener(file)) for file in files]
        except (rosbag1.ReaderError, rosbag2.ReaderError) as error:
            raise InputError(f"Cannot read the {self.format} {path}: {error}") from error
        self._readers.sort(key=lambda reader: reader.start_time)
        sizes: Counter[tuple[str, str]] = Counter()
        for reader in self._readers:
            for connection in reader.connections:
                sizes[connection.topic, _type_of(connection)] += connection.msgcount
        self.topics = [Topic(*key, size) for key, size in sorted(sizes.items())]
        self._decode = TYPESTORE.deserialize_cdr
        if self._ros1:
            store = get_typestore(Stores.ROS1_NOETIC)
            store.register({TRANSFORMS: TYPESTORE.fielddefs[TRANSFORMS]})
            self._decode = store.deserialize_ros1

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        total = sum(topic.size or 0 for topic in self.topics if topic.name in topics)
        done = 0
        for reader in self._readers:
            connections = [c for c in reader.connections if c.topic in topics]
            for connection, time, raw in reader.messages(connections) if connections else ():
                done += 1
                self.progress = done / total
                kind = _type_of(connection)
                yield Message(connection.topic, kind, time * 1e-9, self._decode(raw, kind))


def _type_of(connection: Any) -> str:
    return TRANSFORMS if connection.msgtype == "tf/msg/tfMessage" else connection.msgtype
