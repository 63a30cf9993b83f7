"""`sweep-slam eval lines`."""

from pathlib import Path
from typing import Annotated

import typer

from sweep_core.errors import InputError
from sweep_slam.cli import options, terminal


def lines(
    estimate: Annotated[Path, typer.Argument(help="A lines.json.")],
    reference: Annotated[Path, typer.Argument(help="The true segments, in the same format.")],
    align: Annotated[
        bool | None,
        typer.Option(
            help="Lay the estimate on the reference first. By default: if their frames differ."
        ),
    ] = None,
    picture: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the matching into this PNG.")
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Score a line map: dissimilarity, overlap, and unmatched and undetected shares."""
    from sweep_slam.evaluation.line_files import read_segments, write_matching
    from sweep_slam.evaluation.lines import line_scores, match_lines
    from sweep_slam.outputs.transaction import reading

    if picture is not None and picture.suffix.lower() != ".png":
        raise InputError(f"The picture is a PNG. Give it a name that ends in .png, not {picture}.")
    with reading(estimate), reading(reference):
        own, true = read_segments(estimate), read_segments(reference)
    if not len(true.ends):
        raise InputError(f"{reference} holds no segments to score against.")
    matching = match_lines(own, true, align)
    if picture is not None:
        write_matching(picture, matching)
    terminal.show_scores(line_scores(matching), as_json)
