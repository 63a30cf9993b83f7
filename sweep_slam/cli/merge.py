"""`sweep-slam merge`."""

from pathlib import Path
from typing import Annotated

import typer

from sweep_slam.cli import options, terminal


def merge(
    states: Annotated[
        list[Path],
        typer.Argument(metavar="STATE...", help="The state.npz files of runs, or their folders."),
    ],
    out: options.OutOption = None,
) -> None:
    """Join the maps of several runs or robots, in the first one's frame."""
    from sweep_core.errors import InputError
    from sweep_slam.merging.merging import merge_states
    from sweep_slam.outputs.atomic import check_writable
    from sweep_slam.outputs.keeping import numbered

    folder = out or Path("out", "merged")
    check_writable(folder)
    replaced = {path.resolve() for path in (folder, *numbered(folder, "part").values())}
    for state in states:
        if (state.resolve() if state.is_dir() else state.resolve().parent) in replaced:
            raise InputError(f"Writing to {folder} would replace {state}. Choose another --out.")
    result = merge_states(states, terminal.complain)
    notes = terminal.save(result, folder)
    count = len(result.report["merged"])
    terminal.summarize(result, folder, notes, f"{count} of {len(states)} runs merged")
