"""The geometry of a radar whose messages do not state it."""

from sweep_core.parameters import Parameters, parameter


class RadarParameters(Parameters):
    """The spinning radar."""

    bin_size: float = parameter(
        0.0, "Length of a range bin; 0 if unknown.", "m", at_least=0, at_most=100
    )
    mount: tuple[float, float, float, float, float, float] = parameter(
        (0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
        "x, y, z, roll, pitch, yaw of the antenna on the base, used where TF lacks it.",
        "m, rad",
    )
