"""`sweep-slam play`."""

import math
from typing import Annotated

import typer

from sweep_slam.cli import options, terminal

_PATIENCE = 2.0  # seconds for subscribers that are already running to be found


def play(
    recording: options.RecordingArgument,
    rate: Annotated[
        float, typer.Option("--rate", metavar="R", help="How many times faster than recorded.")
    ] = 1.0,
    loop: Annotated[bool, typer.Option("--loop", help="Start over at the end.")] = False,
    wait: Annotated[
        bool, typer.Option("--wait", help="Start only once a mapping node is ready.")
    ] = False,
) -> None:
    """Publish a recording's sensors and transforms in ROS 2, with /clock."""
    from sweep_core.errors import InputError
    from sweep_slam.recordings.opener import open_recording
    from sweep_slam.ros.session import is_orphaned, ros_session

    if not 0 < rate < math.inf:
        raise InputError(f"--rate cannot be {rate:g}. Give a number above 0, such as 2.")
    with open_recording(recording) as opened, ros_session([]):
        from sweep_slam.ros.playback.player import open_player

        player = open_player(opened)
        terminal.say(f"Playing {', '.join(player.publishers)}")
        if opened.implied:
            terminal.say(f"Give the node its format's settings: -p node.recording:={recording}")
        if wait:
            terminal.say("Waiting for a node that subscribes to the sweeps and publishes a map.")
        with terminal.progress_bar("Playing") as progress:
            player.await_mapper(
                math.inf if wait else _PATIENCE, lambda: progress(0.0) or is_orphaned()
            )
            while not (progress.interrupted or is_orphaned()):
                player.play(rate, lambda: progress(opened.progress) or is_orphaned())
                if not loop:
                    player.linger()
                    break
        for text in opened.warnings:
            terminal.complain(text)
