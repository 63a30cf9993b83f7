"""ROS 1 and ROS 2 bags, read file by file."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

from sweep_core.errors import InputError
from sweep_slam.messages import TRANSFORMS, Message
from sweep_slam.recordings import bag_parts
from sweep_slam.recordings.archives import Unpacker, content_start, is_compressed
from sweep_slam.recordings.decoding import Decoder
from sweep_slam.recordings.recording import Recording, Topic
from sweep_slam.recordings.storage.bag_file import ROS1, BagFile, storage_format
from sweep_slam.recordings.storage.streams import Stream

_LONGEST_SPLIT = 60 * 10**9  # nanoseconds between two parts of one recording


class BagRecording(Recording):
    """One bag: a file, or a folder of files."""

    def __init__(self, path: Path, unpacker: Unpacker, cleanup: ExitStack) -> None:
        super().__init__(path, "bag")
        opened = (self._open(file, unpacker, cleanup) for file in self._part_paths())
        self._files = [file for file in opened if file and file.storage.streams]
        if not self._files:
            damage = " ".join(unpacker.warnings + self.warnings) or "Nothing was recorded."
            raise InputError(f"Cannot read the bag {path}. {damage} Record it, or copy it, again.")
        spans = [file.storage.span for file in self._files if any(file.storage.sizes.values())]
        self._check_continuity(spans)
        self.duration = sum(ended - began for began, ended in spans) * 1e-9
        self.format = self._files[0].format
        sizes: Counter[tuple[str, str]] = Counter()
        for file in self._files:
            for number, stream in file.storage.streams.items():
                sizes[stream.topic, _type_of(stream)] += file.storage.sizes.get(number, 0)
        self.topics = [Topic(*key, size) for key, size in sorted(sizes.items())]

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        total = sum(topic.size or 0 for topic in self.topics if topic.name in topics)
        undecodable: Counter[str] = Counter()
        done = 0
        for file in self._files:
            readers = {
                n: (s.topic, _type_of(s), Decoder(s)) for n, s in file.storage.streams.items()
            }
            for time, number, stored in file.records(topics):
                done += 1
                self.progress = min(done / total, 1.0)
                topic, kind, decode = readers[number]
                if (data := decode(stored)) is None:
                    undecodable[topic] += 1
                else:
                    yield Message(topic, kind, time * 1e-9, data)
        self.undecodable |= undecodable
        for topic, count in undecodable.items():
            self.warn(
                f"{count:,} of the messages on {topic} cannot be decoded and are left out: "
                f"they are damaged, or their type's definition is missing."
            )

    def _part_paths(self) -> list[Path]:
        if self.path.is_dir():
            return bag_parts.ordered_parts(self.path, bag_parts.bag_files_in(self.path), self.warn)
        if others := bag_parts.other_parts(self.path):
            self.warn(
                f"{self.path.name} is one of the {len(others) + 1} files of a split bag. "
                f"Name its folder to read them all."
            )
        return [self.path]

    def _open(self, path: Path, unpacker: Unpacker, cleanup: ExitStack) -> BagFile | None:
        start = content_start(path)
        if format := storage_format(start):
            plain = unpacker.decompress(path) if is_compressed(path) else path
            return BagFile(plain, format, cleanup, self.warn)
        self.warn(f"{path.name} {_fault_of(path, start)}.")
        return None

    def _check_continuity(self, spans: list[tuple[int, int]]) -> None:
        """`run_1.bag` and `run_2.bag` are named like parts, but may be two runs."""
        if (self.path / bag_parts.METADATA).exists():
            return
        # A ROS 2 recorder can be paused, and damage leaves gaps too.
        may_pause = self._files[0].format != ROS1 or bool(self.warnings)
        for (began, ended), (resumed, _) in pairwise(spans):
            apart = resumed - ended > _LONGEST_SPLIT and not may_pause
            if apart or resumed < max((began + ended) // 2, ended - _LONGEST_SPLIT):
                raise bag_parts.several_recordings(self.path, bag_parts.bag_files_in(self.path))


def _type_of(stream: Stream) -> str:
    return TRANSFORMS if stream.type == "tf/msg/tfMessage" else stream.type


def _fault_of(path: Path, start: bytes) -> str:
    if not path.stat().st_size:
        return "is empty"
    if start.startswith(b"version https://git-lfs"):
        return "is only a Git LFS pointer: fetch the data with 'git lfs pull'"
    if start.startswith(b"#ROSRECORD"):
        return "is in the format of before 2010: convert it with 'rosbag fix'"
    return "does not begin as a bag does: it is cut short or damaged, or another kind of file"
