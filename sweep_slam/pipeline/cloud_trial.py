"""Finds the point clouds that a robot's scans are made from, for recordings and nodes alike.

Any other cloud beside a scan, such as a depth camera's, is not worth the cost of reading it.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from sweep_slam.messages import Message, frame_name
from sweep_slam.pipeline.malformed import MalformedError
from sweep_slam.pipeline.parameters import ScanParameters
from sweep_slam.pipeline.pipeline import Pipeline
from sweep_slam.pipeline.sensors.laser import Laser
from sweep_slam.pipeline.sensors.laser_choice import find_sources
from sweep_slam.pipeline.sensors.point_clouds import read_cloud

_TRIES = 5  # messages


@dataclass
class _Case:
    cloud: Laser
    evidence: frozenset[tuple[str, bool]]
    tries: int = 0


class CloudTrial:
    """Holds a few messages of each cloud against the scans that a pipeline has heard."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._cases: dict[str, _Case] = {}
        self._passed: list[Laser] = []
        self._sources: dict[str, str] = {}  # the cloud's topic, by the scan's

    def is_open(self, topic: str) -> bool:
        """Whether its next message is wanted. A new scan or transform opens a case again."""
        case = self._cases.get(topic)
        if case is None or case.cloud in self._passed:
            return case is None
        return case.tries < _TRIES or case.evidence != self._evidence(case.cloud)

    def passes(self, message: Message) -> bool:
        """Take a PointCloud2. True once it shows that its topic is a scan's source."""
        topic, frames = message.topic, self._pipeline.frames
        cloud = Laser(topic, frame_name(message.data.header.frame_id), ScanParameters(), frames)
        case, evidence = self._cases.get(topic), self._evidence(cloud)
        if case is None or case.evidence != evidence:
            case = self._cases[topic] = _Case(cloud, evidence)
        if not evidence:
            return False
        case.tries += 1
        try:
            case.cloud.recent.append(read_cloud(message.data))
        except MalformedError:
            return False
        sources = find_sources([*self._scans(), *self._passed, case.cloud], frames)
        if scans := [scan.topic for scan, source in sources.items() if source is case.cloud]:
            self._passed.append(case.cloud)
            self._sources |= dict.fromkeys(scans, topic)
        return bool(scans)

    def with_sources(self, scans: Iterable[str]) -> list[str]:
        """The topics of `scans`, with each cloud that has passed ahead of the scans made of it."""
        return list(
            dict.fromkeys(t for scan in scans for t in (self._sources.get(scan, scan), scan))
        )

    def _scans(self) -> list[Laser]:
        return [laser for laser in self._pipeline.lasers.heard if not laser.is_cloud]

    def _evidence(self, cloud: Laser) -> frozenset[tuple[str, bool]]:
        """The scans' topics, each with whether transforms join it to the cloud."""
        lookup = self._pipeline.frames.tree.lookup
        return frozenset((s.topic, lookup(s.frame, cloud.frame) is not None) for s in self._scans())
