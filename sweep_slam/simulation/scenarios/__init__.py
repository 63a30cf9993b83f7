"""Each module here lists its scenarios in `SCENARIOS`; the catalogue gathers them."""

from collections.abc import Callable
from dataclasses import dataclass

from sweep_slam.simulation.simulation import Simulation

DEFAULT_ROBOT = "waffle_pi"


@dataclass(frozen=True)
class Scenario:
    """A named simulation."""

    name: str
    summary: str
    build: Callable[[str | None, int], Simulation]
    """Takes a robot profile, or None for the scenario's own, and a seed."""
    demo_for: tuple[str, ...] = ()
    """The back ends whose demo it is."""
