"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

RecordingArgument = Annotated[
    Path,
    typer.Argument(metavar="RECORDING", help="A ROS 1 or 2 bag, a CARMEN log or a radar folder."),
]
BackendOption = Annotated[
    str,
    typer.Option(
        "--backend",
        metavar="NAME",
        help="hector, otf_lines, fastslam, radar_fmt, rolam or voronoi.",
    ),
]
RobotOption = Annotated[
    str | None,
    typer.Option(
        "--robot",
        metavar="PROFILE",
        help="waffle_pi, burger, hokuyo, corner_lasers, ring_lidar, k2pi, oxford, radiate "
        "or mulran.",
    ),
]
PresetOption = Annotated[
    str | None,
    typer.Option("--preset", metavar="NAME", help="paper: the method as it was published."),
]
ConfigOption = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="A YAML file of parameters.")
]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="One parameter; repeatable.")
]
SeedOption = Annotated[
    int,
    typer.Option("--seed", metavar="N", min=0, max=2**32 - 1, help="Seed of all that is random."),
]
OutOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="The output folder; by default under out/."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
