"""`sweep-slam simulate` and `sweep-slam demo`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from sweep_slam.cli import options, terminal


def simulate(
    scenario: Annotated[
        str,
        typer.Argument(metavar="SCENARIO_OR_MAP", help="A scenario such as office, or a map.yaml."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder that becomes the bag.")],
    robot: options.RobotOption = None,
    seed: options.SeedOption = 0,
) -> None:
    """Write a simulated ROS 2 bag, and its truth."""
    from sweep_slam.outputs.atomic import check_writable
    from sweep_slam.simulation.catalogue import build_simulation
    from sweep_slam.simulation.saving import write_simulation

    check_writable(out)
    simulation = build_simulation(scenario, robot, seed)
    write_simulation(simulation, out)
    profile = f" --robot {simulation.profile}" if simulation.profile else ""
    terminal.say(
        f"Simulated {simulation.drive.duration:.0f} s. Map it: sweep-slam run {out}{profile}"
    )


def demo(
    backend: options.BackendOption = "hector",
    preset: options.PresetOption = None,
    out: options.OutOption = None,
) -> None:
    """Map a simulated run: nothing to download."""
    from sweep_slam.evaluation.trajectory import path_errors
    from sweep_slam.offline import map_recording
    from sweep_slam.outputs.atomic import check_writable
    from sweep_slam.outputs.tum import tum_rows
    from sweep_slam.settings import load_settings
    from sweep_slam.simulation.catalogue import build_simulation, demo_scenario
    from sweep_slam.simulation.saving import write_truth

    folder = out or Path("out", "demo")
    load_settings(backend, preset=preset)  # refuse early
    check_writable(folder)
    with terminal.progress_bar("Simulating and mapping") as progress:
        simulation = build_simulation(demo_scenario(backend))
        result = map_recording(
            simulation,
            backend,
            robot=simulation.profile,
            preset=preset,
            on_warning=terminal.complain,
            on_progress=progress,
        )
        if len(result.stamps) < 2:
            raise typer.Exit(terminal.INTERRUPTED)
        estimate = tum_rows(result.stamps, result.poses, result.tilts)
        error = path_errors(estimate, simulation.truth(result.stamps))["ate_m"]["rmse"]
        result.report["metrics"]["ate_rmse"] = error
        notes = terminal.save(result, folder, partial(write_truth, simulation, result.stamps))
    terminal.say(f"Path error against the simulated truth: {error:.3f} m RMS.")
    terminal.summarize(result, folder, notes)
    if progress.interrupted:
        raise typer.Exit(terminal.INTERRUPTED)
