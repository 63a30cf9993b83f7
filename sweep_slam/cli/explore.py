"""`sweep-slam explore`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from sweep_slam.cli import options, terminal


def explore(
    scenario: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO_OR_MAP", help="A scenario such as floor_plan, or a map.yaml."
        ),
    ],
    robot: options.RobotOption = None,
    start: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="X Y YAW", help="Where it starts in that world (m, m, rad)."),
    ] = None,
    preset: options.PresetOption = None,
    config: options.ConfigOption = None,
    assignments: options.SetOption = None,
    seed: options.SeedOption = 0,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", min=1, help="Of simulated time.")
    ] = 6 * 3600,
    out: options.OutOption = None,
) -> None:
    """Let a simulated robot explore and map a building by itself."""
    from sweep_slam.outputs.atomic import check_writable
    from sweep_slam.settings import parse_assignments
    from sweep_slam.simulation.exploration import prepare_exploration
    from sweep_slam.simulation.saving import write_truth

    folder = out or Path("out", "explore")
    _refuse_to_replace(Path(scenario), folder)
    check_writable(folder)
    overrides = parse_assignments(assignments or ())
    with terminal.progress_bar("Exploring") as progress:
        run = prepare_exploration(
            scenario, robot, seed, start, config, overrides, terminal.complain, preset
        )
        run.explorer.explore()
        phase = run.run(time_limit, lambda: progress(run.robot.time / (run.robot.time + 300)))
        if phase.is_moving:
            run.mapper.warn(f"It was stopped after {run.robot.time:.0f} s, still {phase.value}.")
        elif phase.value != "complete":
            run.mapper.warn(f"It stopped after {run.robot.time:.0f} s, {phase.value}.")
        if not run.mapper.sweeps:
            raise typer.Exit(terminal.INTERRUPTED)
        result = run.result()
        notes = terminal.save(result, folder, partial(write_truth, run.simulation(), result.stamps))
    metrics = result.report["metrics"]
    terminal.say(
        f"Exploration {phase.value} after {run.robot.time:.0f} simulated seconds: "
        f"{metrics['coverage']:.1%} of the reachable floor seen, {metrics['loops']} loops, "
        f"{metrics['collisions']} collisions."
    )
    terminal.summarize(result, folder, notes)
    if progress.interrupted:
        raise typer.Exit(terminal.INTERRUPTED)


def _refuse_to_replace(world: Path, folder: Path) -> None:
    from sweep_core.errors import InputError

    if world.is_file() and world.resolve().parent == folder.resolve():
        raise InputError(f"Writing to {folder} could replace the map there. Choose another --out.")
