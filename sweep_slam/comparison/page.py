"""Writes `comparison.html`: one file, with no script and nothing to fetch.

It is built as a tree, so that whatever a recording calls itself can only become text.
"""

import base64
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

from sweep_slam.comparison.overlay import colour_of, draw_paths
from sweep_slam.comparison.scoring import Run, Standing, by_recording, ranked, ranking_figure
from sweep_slam.comparison.trials import COMPLETE
from sweep_slam.evaluation.trajectory import Reference
from sweep_slam.outputs.atomic import write_text

_COLUMNS = {  # the heading and decimals of each figure
    "ate_m": ("Path error (m)", 3),
    "final_error_m": ("Final error (m)", 3),
    "relations_m": ("Relations (m)", 3),
    "relations_deg": ("Relations (°)", 2),
    "sharpness": ("Sharpness", 3),
    "scans_lost": ("Scans lost", 0),
    "estimator_seconds": ("CPU (s)", 2),
    "peak_memory_mb": ("Memory (MB)", 0),
}
_RANKED_BY = {
    "ate_m": (
        "Ranked by verdict, then by path error: the RMS distance from the reference, after rigid "
        "alignment."
    ),
    "relations_m": "Ranked by verdict, then by the mean error of the reference relations.",
    "sharpness": (
        "There is no reference, so the ranking is by verdict, then by sharpness, from 0 to 1: "
        "how far the walls are crisp and single. It holds only at one resolution, and a sharp "
        "map can still be bent: look at the maps."
    ),
}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 1300px; margin: 0 auto; padding: 1em 1.5em; overflow-wrap: anywhere; }
h2 { border-top: 2px solid #ddd; padding-top: 0.8em; margin-top: 1.6em; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { padding: 0.3em 0.8em; border-bottom: 1px solid #ddd; text-align: right; }
td { white-space: nowrap; }
th:first-child { text-align: left; }
tbody th { font-weight: normal; }
.best, .best th { font-weight: bold; }
.swatch { display: inline-block; width: 1.4em; height: 0.35em; margin: 0 0.5em 0.2em 0; }
img { max-width: 100%; }
.paths { width: 700px; }
.maps { display: grid; gap: 1em; grid-template-columns: repeat(auto-fill, minmax(290px, 1fr)); }
figure { margin: 0; padding: 0.6em; border: 1px solid #ddd; border-radius: 4px; }
figure p, details { margin: 0.3em 0; font-size: 90%; }
.fault { color: #a32000; }
"""


def write_page(
    path: Path, runs: Sequence[Run], references: Mapping[Path, Reference], planned: int
) -> None:
    """Write a section for each recording. `planned` counts the runs that never ended too."""
    page = Element("html", lang="en")
    head = SubElement(page, "head")
    SubElement(head, "meta", charset="utf-8")
    SubElement(head, "meta", {"http-equiv": "Content-Security-Policy", "content": _POLICY})
    SubElement(head, "meta", name="viewport", content="width=device-width, initial-scale=1")
    _add(head, "title", "Sweep SLAM comparison")
    _add(head, "style", _STYLE)
    body = SubElement(page, "body")
    _add(body, "h1", "Sweep SLAM comparison")
    complete = sum(outcome.status == COMPLETE for _, outcome in runs)
    interrupted = " The comparison was interrupted." if len(runs) < planned else ""
    _add(body, "p", f"{complete} of {planned} runs are complete.{interrupted}")
    for recording, own in by_recording(runs).items():
        _add_section(SubElement(body, "section"), recording, own, references.get(recording))
    write_text(path, f"<!DOCTYPE html>\n{tostring(page, encoding='unicode', method='html')}\n")


def _add_section(
    section: Element, recording: Path, runs: list[Run], reference: Reference | None
) -> None:
    standings, figure = ranked(runs), ranking_figure(runs)
    _add(section, "h2", str(recording))
    if paths := draw_paths(standings, reference):
        seeded = any(len(standing.runs) > 1 for standing in standings)
        spread = " Figures are the mean ± standard deviation over seeds." if seeded else ""
        _add(section, "p", _RANKED_BY[figure] + spread)
        _add_table(_add(section, "div", style="scroll"), standings)
        _add(section, "h3", "Paths")
        _add_picture(section, paths, "The paths, in the table's colours").set("class", "paths")
        _add(section, "h3", "Maps")
    maps = _add(section, "div", style="maps")
    for rank, standing in enumerate(standings):
        for run in standing.runs:
            _add_card(SubElement(maps, "figure"), rank, run, figure)


def _add_table(parent: Element, standings: list[Standing]) -> None:
    names = [name for name in _COLUMNS if any(standing.values(name) for standing in standings)]
    table = SubElement(parent, "table")
    headings = SubElement(SubElement(table, "thead"), "tr")
    for heading in (
        "Back end and settings",
        "Verdict",
        "Complete",
        *(_COLUMNS[name][0] for name in names),
    ):
        _add(headings, "th", heading)
    rows = SubElement(table, "tbody")
    for rank, standing in enumerate(standings):
        row = _add(rows, "tr", style="best" if rank == 0 and standing.complete else "")
        _add_label(SubElement(row, "th", scope="row"), rank, standing.setting)
        _add(row, "td", standing.grade, "" if standing.grade == "good" else "fault")
        _add(row, "td", f"{standing.complete} of {len(standing.runs)}")
        for name in names:
            _add(row, "td", _mean_and_spread(standing.values(name), _COLUMNS[name][1]))


def _add_card(card: Element, rank: int, run: Run, figure: str) -> None:
    trial, outcome = run
    _add_label(SubElement(card, "figcaption"), rank, f"{trial.setting}, seed {trial.seed}")
    if figure in outcome.figures:
        heading, decimals = _COLUMNS[figure]
        _add(card, "p", f"{heading}: {outcome.figures[figure]:.{decimals}f}")
    if outcome.picture:
        _add(card, "p", f"Verdict: {outcome.grade}", "" if outcome.grade == "good" else "fault")
        _add_picture(card, outcome.picture, f"The map made by {trial.setting}")
    notes = outcome.notes
    if outcome.status != COMPLETE:
        _add(card, "p", f"{outcome.status.capitalize()}. {' '.join(notes)}", "fault")
        notes = []
    details = SubElement(card, "details")
    _add(details, "summary", f"Command and warnings ({len(notes)})" if notes else "Command")
    _add(details, "code", trial.command())
    for note in notes:
        _add(details, "p", note)


def _mean_and_spread(values: list[float], decimals: int) -> str:
    if not values:
        return "–"
    spread = f" ± {statistics.stdev(values):.{decimals}f}" if len(values) > 1 else ""
    return f"{statistics.fmean(values):.{decimals}f}{spread}"


def _add_label(parent: Element, rank: int, text: str) -> None:
    _add(parent, "span", style="swatch").set("style", f"background: {colour_of(rank)}")
    _add(parent, "span", text)


def _add_picture(parent: Element, png: bytes, description: str) -> Element:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return SubElement(parent, "img", src=source, alt=description)


def _add(parent: Element, tag: str, text: str = "", style: str = "") -> Element:
    element = SubElement(parent, tag, {"class": style} if style else {})
    element.text = text
    return element
