"""`sweep-slam compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweep_slam.cli import options, terminal

if TYPE_CHECKING:
    from sweep_slam.comparison.scoring import Run


def compare(
    recordings: Annotated[
        list[Path], typer.Argument(metavar="RECORDING...", help="Bags, logs or radar folders.")
    ],
    backends: Annotated[
        list[str] | None,
        typer.Option("--backend", metavar="NAME", help="Repeatable; by default all that suit."),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B", help="Values to try, in all combinations; repeatable."),
    ] = None,
    separately: Annotated[
        bool, typer.Option("--separately", help="Vary one key at a time, not in combination.")
    ] = False,
    seed: Annotated[
        list[int] | None,
        typer.Option(metavar="N", min=0, max=2**32 - 1, help="A seed to run; repeatable."),
    ] = None,
    seeds: Annotated[
        int | None, typer.Option(metavar="COUNT", min=1, max=5000, help="Run seeds 0 to COUNT-1.")
    ] = None,
    references: Annotated[
        list[Path] | None,
        typer.Option(
            "--reference", metavar="FILE", help="A TUM or relations file; one for each recording."
        ),
    ] = None,
    robot: options.RobotOption = None,
    preset: options.PresetOption = None,
    config: options.ConfigOption = None,
    assignments: options.SetOption = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Runs at a time; by default one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    out: options.OutOption = None,
) -> None:
    """Try back ends and settings side by side, and write a page and a table."""
    from sweep_slam.comparison import planning, running, scoring
    from sweep_slam.comparison.page import write_page
    from sweep_slam.comparison.table import write_table
    from sweep_slam.comparison.trials import Trial
    from sweep_slam.outputs.atomic import check_writable
    from sweep_slam.outputs.transaction import changing
    from sweep_slam.settings import parse_assignments

    folder = out or Path("out", "compare")
    check_writable(folder)
    common = Trial(
        Path(),
        "",
        fixed=parse_assignments(assignments or ()),
        robot=robot,
        config=config,
        preset=preset,
    )
    all_seeds = list(dict.fromkeys([*range(seeds or 0), *(seed or ())])) or [0]
    variations = planning.parse_variations(vary or ())
    trials = planning.plan_trials(
        recordings, backends or (), variations, all_seeds, common, separately
    )
    truths = scoring.find_references(recordings, references or ())

    done: dict[int, Run] = {}
    with terminal.progress_bar("Comparing") as progress:

        def stop() -> bool:
            return progress(len(done) / len(trials))

        if scheduler:
            finished = running.run_on_cluster(trials, scheduler, stop)
        else:
            finished = running.run_locally(trials, jobs, stop)
        for index, outcome in finished:
            scoring.score(outcome, truths.get(trials[index].recording))
            done[index] = (trials[index], outcome)
        runs = [done[index] for index in sorted(done)]
        if any(outcome.figures for _, outcome in runs):  # else an earlier comparison is kept
            with changing(folder) as change:
                write_table(change.draft / "comparison.csv", runs)
                write_page(change.draft / "comparison.html", runs, truths, len(trials))
            _summarize(runs, folder)
        elif not progress.interrupted:
            _refuse(runs)
    if progress.interrupted:
        raise typer.Exit(terminal.INTERRUPTED)


def _summarize(runs: list["Run"], folder: Path) -> None:
    from sweep_slam.comparison.scoring import by_recording, ranked, ranking_figure

    for trial, outcome in runs:
        if not outcome.figures:
            name = f"{trial.setting}, seed {trial.seed}, on {trial.recording}"
            terminal.complain(f"{name} failed. {outcome.notes[0]}")
    for recording, own in by_recording(runs).items():
        best, figure = ranked(own)[0], ranking_figure(own)
        if values := best.values(figure):
            mean = sum(values) / len(values)
            terminal.say(
                f"{recording}: best is {best.setting}, with {figure} {mean:.3f}. "
                f"Its verdict is {best.grade}."
            )
    terminal.say(f"Written to {folder}. Open {folder / 'comparison.html'}")


def _refuse(runs: list["Run"]) -> None:
    from sweep_core.errors import InputError

    reasons = dict.fromkeys(note for _, outcome in runs for note in outcome.notes)
    raise InputError("Every run failed. " + "\n".join(reasons))
