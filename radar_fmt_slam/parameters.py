"""The parameters of both radar back ends."""

from sweep_core.parameters import Parameters, parameter


class TrackingParameters(Parameters):
    """What the two share."""

    speckle_threshold: float = parameter(
        4.0,
        "Echoes weaker than this are speckle.",
        "deviations of the noise",
        at_least=1,
        at_most=50,
    )
    refine: bool = parameter(
        True,
        "Fit a path whose velocity changes within each sweep to the landmarks, and check each step "
        "by them. False gives the paper's estimator alone.",
    )
    keyframes: int = parameter(
        3, "How many earlier sweeps each is fitted to. The paper uses 1.", at_least=1, at_most=10
    )
    speed_noise: float = parameter(
        1.0,
        "Usual change of speed in a second, for a sensor that reaches 100 m. A robot with a "
        "shorter reach is taken to be slower.",
        "m/s",
        at_least=0.01,
        at_most=100,
    )
    turn_noise: float = parameter(
        0.1,
        "Usual change of turn rate in a second, for a sensor that reaches 100 m. A robot with a "
        "shorter reach is taken to be nimbler.",
        "rad/s",
        at_least=0.001,
        at_most=10,
    )


class FmtParameters(TrackingParameters):
    """Fourier-Mellin radar SLAM."""


class RolamParameters(TrackingParameters):
    """Radar-only localization and mapping from distortion."""

    sideways: bool = parameter(True, "Let the velocity have a sideways part. The paper's has none.")
    wander: float = parameter(
        0.3,
        "The share of `speed_noise` and `turn_noise` by which the velocity may stray from a "
        "constant one within two sweeps. Without `refine`, 1 does better.",
        at_least=0.01,
        at_most=10,
    )
    voters: int = parameter(
        120, "How many of a sweep's strongest landmarks vote.", at_least=5, at_most=1000
    )
