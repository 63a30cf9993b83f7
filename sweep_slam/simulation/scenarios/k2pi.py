"""A car with a K2Pi radar, at about 30 km/h on roads with roundabouts."""

from dataclasses import replace

from sweep_core.errors import InputError
from sweep_slam.profiles import profile_path
from sweep_slam.recordings.radar_folders import FRAME
from sweep_slam.settings import flatten
from sweep_slam.simulation.radar import K2PI, MOUNT, Receiver, k2pi_source
from sweep_slam.simulation.radar_course import drive_along, lay_road
from sweep_slam.simulation.radar_scene import Scene, roadside
from sweep_slam.simulation.robots import ROBOTS, Wheels
from sweep_slam.simulation.scenarios import Scenario
from sweep_slam.simulation.simulation import Simulation, fixed_transform, odometry_sources
from sweep_slam.text_files import read_yaml

_TOP_SPEED = 9.6
_CAR = replace(ROBOTS["hokuyo"], wheels=Wheels(drift=0.0005, noise=(0.01, 0.001)))
_COURSES = {  # corners, and which of them are roundabouts
    "k2pi": (
        [0, 380, 560 + 130j, 570 + 455j, 250 + 490j, 120 + 330j, -230 + 380j, -260 + 90j, -170, 30],
        [1, 3, 6],
    ),
    "k2pi_short": ([0, 85, 2j], [1]),
}


def k2pi_scene(name: str, seed: int, cars_per_km: float = 12, lanes: int = 1) -> Scene:
    """What stands and drives along the course called `name`."""
    return roadside(lay_road(*_COURSES[name]), seed, cars_per_km, lanes)


def k2pi_simulation(
    name: str, seed: int, cars_per_km: float = 12, lanes: int = 1, receiver: Receiver = K2PI
) -> Simulation:
    """The course called `name`, with wheel odometry and as much traffic as is asked for."""
    drive = drive_along(lay_road(*_COURSES[name]), _TOP_SPEED)
    sources = [
        fixed_transform(_CAR.base, FRAME, MOUNT, (0.0, 0.0, 0.0, 1.0)),
        k2pi_source(k2pi_scene(name, seed, cars_per_km, lanes), drive, seed, receiver),
        *odometry_sources(drive, _CAR, seed),
    ]
    simulation = Simulation(name, drive, None, sources)
    simulation.profile = "k2pi"
    simulation.implied = flatten(read_yaml(profile_path("k2pi")))
    return simulation


def _scenario(name: str, summary: str, demo_for: tuple[str, ...] = ()) -> Scenario:
    def build(robot: str | None, seed: int) -> Simulation:
        if robot not in (None, "k2pi"):
            raise InputError(f"The scenario '{name}' is for the k2pi radar. Leave out --robot.")
        return k2pi_simulation(name, seed)

    return Scenario(name, summary, build, demo_for)


SCENARIOS = [
    _scenario("k2pi", "A radar on a 2.5 km circuit with three roundabouts"),
    _scenario("k2pi_short", "A radar to a roundabout and back", ("radar_fmt", "rolam")),
]
