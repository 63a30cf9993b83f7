"""The geometry of a radar whose messages do not state it."""

from typing import Literal

from sweep_core.parameters import Parameters, parameter


class RadarParameters(Parameters):
    """The spinning radar."""

    bin_size: float = parameter(
        0.0,
        "Length of a range bin; 0 if unknown, which needs odometry.",
        "m",
        at_least=0,
        at_most=100,
    )
    range_offset: float = parameter(
        0.0, "Range at the near edge of an image's first bin.", "m", at_least=-100, at_most=1000
    )
    rows: Literal["auto", "azimuth", "range"] = parameter(
        "auto",
        "What changes from one row of an image to the next. `auto` finds which axis wraps round.",
    )
    direction: Literal["clockwise", "counterclockwise"] = parameter(
        "clockwise", "The way that an image's azimuths run, seen from above."
    )
    first_azimuth: float = parameter(
        0.0,
        "Bearing of an image's first azimuth, counter-clockwise from the antenna's x axis. "
        "Encoder counts, where there are any, take its place.",
        "rad",
        at_least=-6.2832,
        at_most=6.2832,
    )
    stamped: Literal["auto", "start", "middle", "end"] = parameter(
        "auto",
        "When in its turn an image is stamped. `auto`: as Navtech's driver does on its own "
        "topics, and else at the start.",
    )
    period: float = parameter(
        0.0, "Time for one turn; 0 takes it from the stamps.", "s", at_least=0, at_most=60
    )
    doppler: float = parameter(
        0.0,
        "How much nearer an echo seems for each m/s of approach: carrier frequency over chirp "
        "slope. It is measured while driving.",
        "s",
        at_least=-2,
        at_most=2,
    )
    min_range: float = parameter(
        2.5,
        "Nearer echoes, which are the vehicle's own, are dropped.",
        "m",
        at_least=0,
        at_most=1e3,
    )
    max_range: float = parameter(1e5, "Farther echoes are dropped.", "m", at_least=1, at_most=1e5)
    mount: tuple[float, float, float, float, float, float] = parameter(
        (0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
        "x, y, z, roll, pitch, yaw of the antenna on the base, used where TF lacks it.",
        "m, rad",
    )
