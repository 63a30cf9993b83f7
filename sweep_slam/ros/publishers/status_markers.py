"""Shows in RViz what the user must know while driving: as text by the robot, and on the path."""

import textwrap
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Point
from std_msgs.msg import Header
from visualization_msgs.msg import Marker

from sweep_core.arrays import Pose
from sweep_slam.ros.publishers.markers import BLUE, GREEN, ORANGE, RED, Colour, plain_marker

_LEVELS = {DiagnosticStatus.OK: GREEN, DiagnosticStatus.WARN: ORANGE, DiagnosticStatus.ERROR: RED}
_GRADES = {"good": GREEN, "doubtful": ORANGE, "failed": RED}
_COLUMNS = 56


class Notices(NamedTuple):
    """What there is to show."""

    level: bytes
    status: str
    grade: str
    reasons: tuple[str, ...]
    corrections: tuple[str, ...]
    hint_answer: str
    doubted: tuple[tuple[tuple[float, float], ...], ...]
    """A polyline for each doubtful interval."""


def status_markers(header: Header, notices: Notices, robot: Pose, size: float) -> list[Marker]:
    """Paragraphs with letters of `size` metres, one below the other, and the path in doubt."""
    markers, top = [], float(robot[1]) - 2 * size
    for name, colour, text in _paragraphs(notices):
        lines = [
            line for part in _ascii(text).split("\n") for line in textwrap.wrap(part, _COLUMNS)
        ]
        marker = plain_marker(header, name, Marker.TEXT_VIEW_FACING, size, colour)
        marker.text, middle = "\n".join(lines), top - size * len(lines) / 2
        marker.pose.position = Point(x=float(robot[0]), y=middle, z=4 * size)
        markers.append(marker)
        top -= size * (len(lines) + 0.4)
    for number, line in enumerate(notices.doubted):
        kind = Marker.LINE_STRIP if len(set(line)) > 1 else Marker.SPHERE_LIST
        marker = plain_marker(header, "doubtful_intervals", kind, size / 3, RED)
        marker.id, marker.points = number, [Point(x=x, y=y, z=size / 10) for x, y in line]
        markers.append(marker)
    return markers


def _paragraphs(notices: Notices) -> Iterator[tuple[str, Colour, str]]:
    """The log has the whole of each reason and correction."""
    yield "status", _LEVELS[notices.level], notices.status
    reasons = map(_first_sentence, notices.reasons[:2])
    verdict = "\n".join([f"Verdict: {notices.grade}", *reasons])
    yield "verdict", _GRADES.get(notices.grade, BLUE), verdict
    if notices.corrections:
        yield "corrections", BLUE, "\n".join(map(_first_sentence, notices.corrections))
    if notices.hint_answer:
        yield "initial_pose", BLUE, notices.hint_answer


def _first_sentence(text: str) -> str:
    return text.partition(". ")[0].removesuffix(".") + "."


def _ascii(text: str) -> str:
    """RViz's font has nothing else."""
    spelt = text.replace("→", "->").replace("°", " deg").replace("−", "-")
    return unicodedata.normalize("NFKD", spelt).encode("ascii", "ignore").decode()
