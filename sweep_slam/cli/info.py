"""`sweep-slam info`."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING

from sweep_slam.cli import options, terminal

if TYPE_CHECKING:
    from sweep_slam.survey import Survey, TopicSummary

_DEEPEST_FRAME = 30


def info(recording: options.RecordingArgument, as_json: options.JsonOption = False) -> None:
    """Show a recording's topics, frames and problems, and the command that maps it."""
    from sweep_slam.outputs.atomic import to_json
    from sweep_slam.recordings.opener import open_recording
    from sweep_slam.survey import survey_recording

    with open_recording(recording) as opened:
        survey = survey_recording(opened)
    terminal.say(to_json(asdict(survey)) if as_json else "\n".join(_report(survey)))


def _report(survey: "Survey") -> Iterator[str]:
    from sweep_slam.calibration.diagnosis import assignments

    length = f", {survey.duration_s:.1f} s" if survey.duration_s else ""
    yield f"{survey.path}: {survey.format}{length}"
    choice = "Map it with one of" if len(survey.commands) > 1 else "Map it with"
    sections = {
        "Topics": list(_table(survey.topics)),
        "Lasers": [f"{topic.name}: {topic.sensor}" for topic in survey.topics if topic.sensor],
        "Frames": list(_tree(survey.frames)),
        "Problems": survey.problems or ["None found."],
        "Calibration": [assignments({key: value}) for key, value in survey.calibration.items()],
        choice: survey.commands,
    }
    for title, lines in sections.items():
        if lines:
            yield f"\n{title}"
            yield from (f"  {line}" for line in lines)


def _table(topics: list["TopicSummary"]) -> Iterator[str]:
    rows = [("name", "type", "messages", "Hz", "frame", "used as")]
    for topic in topics:
        count = "" if topic.messages is None else f"{topic.messages:,}"
        rate = f"{topic.rate_hz:.1f}" if topic.rate_hz else ""
        kind = topic.type.replace("/msg/", "/")
        rows.append((topic.name, kind, count, rate, topic.frame, topic.role))
    widths = [max(map(len, column)) for column in zip(*rows)]
    for row in rows:
        cells = (f"{cell:{side}{width}}" for cell, side, width in zip(row, "<<>><<", widths))
        yield "  ".join(cells).rstrip()


def _tree(parents: dict[str, str]) -> Iterator[str]:
    """Each frame, indented under its parent."""

    def below(frame: str, depth: int) -> Iterator[str]:
        yield "  " * depth + frame
        for child in sorted(child for child, parent in parents.items() if parent == frame):
            yield from below(child, depth + 1) if depth < _DEEPEST_FRAME else ()

    for root in sorted(set(parents.values()) - set(parents)):
        yield from below(root, 0)
