"""`sweep-slam run`."""

from pathlib import Path
from typing import Annotated

import typer

from sweep_slam.cli import options, terminal


def run(
    recording: options.RecordingArgument,
    backend: options.BackendOption = "hector",
    robot: options.RobotOption = None,
    preset: options.PresetOption = None,
    config: options.ConfigOption = None,
    assignments: options.SetOption = None,
    seed: options.SeedOption = 0,
    resume: Annotated[
        Path | None, typer.Option(metavar="STATE", help="Go on mapping from a state.npz.")
    ] = None,
    localize: Annotated[
        Path | None,
        typer.Option(metavar="MAP_OR_STATE", help="Only track, in a map.yaml or a state.npz."),
    ] = None,
    initial_pose: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="X Y YAW", help="Roughly where it starts in that map (m, m, rad)."),
    ] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 3 unless the verdict is good.")
    ] = False,
    out: options.OutOption = None,
) -> None:
    """Map a recording."""
    from sweep_core.errors import InputError
    from sweep_slam.offline import map_recording
    from sweep_slam.outputs.atomic import check_writable
    from sweep_slam.settings import parse_assignments

    folder = out or Path("out", recording.absolute().name.partition(".")[0] or "run")
    check_writable(folder)
    if localize and folder.resolve() in (localize.resolve(), localize.resolve().parent):
        raise InputError(f"Writing to {folder} would replace the map there. Choose another --out.")
    with terminal.progress_bar("Mapping") as progress:
        result = map_recording(
            recording,
            backend,
            robot=robot,
            preset=preset,
            config=config,
            overrides=parse_assignments(assignments or ()),
            seed=seed,
            resume=resume,
            localize=localize,
            initial_pose=initial_pose,
            on_warning=terminal.complain,
            on_progress=progress,
        )
        notes = terminal.save(result, folder) if len(result.stamps) else []
    if len(result.stamps):
        terminal.summarize(result, folder, notes)
    if progress.interrupted:
        raise typer.Exit(terminal.INTERRUPTED)
    if strict and result.report["verdict"]["grade"] != "good":
        raise typer.Exit(terminal.NOT_GOOD)
