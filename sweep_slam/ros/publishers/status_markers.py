"""Shows in RViz what the user must know while driving: on a panel by the robot, and on the path."""

import textwrap
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Point
from std_msgs.msg import Header
from visualization_msgs.msg import Marker

from sweep_core.arrays import Pose
from sweep_slam.ros.publishers.markers import RED, Colour, plain_marker

_GOOD, _DOUBTFUL, _BAD, _PLAIN = (
    (0.5, 1.0, 0.55),
    (1.0, 0.8, 0.3),
    (1.0, 0.5, 0.45),
    (1.0, 1.0, 1.0),
)
_LEVELS = {DiagnosticStatus.OK: _GOOD, DiagnosticStatus.WARN: _DOUBTFUL}
_GRADES = {"good": _GOOD, "doubtful": _DOUBTFUL, "failed": _BAD}
_COLUMNS = 60
_LETTER_WIDTH, _SPACE_WIDTH = 0.42, 0.6  # of a line's height: the mean; and as RViz is told it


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
    """Paragraphs with lines of `size` metres, on a dark panel below the robot; and the path."""
    x, top = float(robot[0]), float(robot[1]) - 5 * size
    markers, bottom, widest = [], top, 0
    for name, colour, text in _paragraphs(notices):
        lines = [
            line for part in _ascii(text).split("\n") for line in textwrap.wrap(part, _COLUMNS)
        ]
        marker = plain_marker(header, name, Marker.TEXT_VIEW_FACING, size, colour)
        marker.text, marker.scale.x = "\n".join(lines), _SPACE_WIDTH * size
        marker.pose.position = Point(x=x, y=bottom - size * len(lines) / 2, z=2 * size)
        markers.append(marker)
        bottom, widest = bottom - size * (len(lines) + 0.2), max(widest, *map(len, lines))
    panel = plain_marker(header, "panel", Marker.CUBE, size / 100, (0.0, 0.0, 0.0))
    panel.scale.x, panel.scale.y = size * (_LETTER_WIDTH * widest + 1), top - bottom + size / 2
    panel.pose.position, panel.color.a = Point(x=x, y=(top + bottom + size / 5) / 2, z=size), 0.7
    for number, line in enumerate(notices.doubted):
        kind = Marker.LINE_STRIP if len(set(line)) > 1 else Marker.SPHERE_LIST
        marker = plain_marker(header, "doubtful_intervals", kind, size / 3, RED)
        marker.id, marker.points = number, [Point(x=x, y=y, z=size / 10) for x, y in line]
        markers.append(marker)
    return [*markers, panel]


def _paragraphs(notices: Notices) -> Iterator[tuple[str, Colour, str]]:
    """The log has the whole of each reason and correction."""
    yield "status", _LEVELS.get(notices.level, _BAD), notices.status
    reasons = map(_first_sentence, notices.reasons[:2])
    verdict = "\n".join([f"Verdict: {notices.grade}", *reasons])
    yield "verdict", _GRADES.get(notices.grade, _PLAIN), verdict
    if notices.corrections:
        yield "corrections", _PLAIN, "\n".join(map(_first_sentence, notices.corrections))
    if notices.hint_answer:
        yield "initial_pose", _PLAIN, notices.hint_answer


def _first_sentence(text: str) -> str:
    return text.partition(". ")[0].removesuffix(".") + "."


def _ascii(text: str) -> str:
    """RViz's font has nothing else."""
    spelt = text.replace("→", "->").replace("°", " deg").replace("−", "-")
    return unicodedata.normalize("NFKD", spelt).encode("ascii", "ignore").decode()
