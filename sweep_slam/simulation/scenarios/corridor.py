"""The square corridor of Antunes et al.: plain, or with doors, people or markers."""

import math
from dataclasses import replace

import numpy as np

from sweep_core.arrays import Array
from sweep_slam.simulation.camera import Camera, Poster, add_camera
from sweep_slam.simulation.driving import Drive, drive_through
from sweep_slam.simulation.robots import Wheels, find_robot
from sweep_slam.simulation.scenarios import DEFAULT_ROBOT, Scenario
from sweep_slam.simulation.simulation import Simulation, laser_simulation
from sweep_slam.simulation.world import Walker, WallWorld, box, outline

SIDE, WIDTH = 15.78, 1.70
"""Metres along the outer wall, and between the walls."""
WHEELS = Wheels(scale=1.025, turn_scale=0.99, drift=0.006)

_DOOR_WIDTH, _DOOR_DEPTH = 0.9, 0.3
# Where the doorways of each side begin, in metres from its first corner.
_DOORS = ((2.6, 6.1, 9.0, 12.4), (3.1, 5.8, 9.6, 12.2), (2.4, 6.6, 10.1, 12.7), (3.4, 7.2, 11.5))
_POSTER_SPACING = 1.3
_LEG_RADIUS, _STANCE, _STRIDE, _PACE = 0.06, 0.1, 0.15, 5.0


def _on_side(side: int, along: float | Array, inward: float) -> Array:
    """x and y (..., 2) of a place given from the first corner of one of the four sides."""
    middle = complex(SIDE, SIDE) / 2
    place = np.asarray(middle + (along + 1j * inward - middle) * 1j**side)
    return np.stack([place.real, place.imag], axis=-1)


def corridor_walls(doors: bool) -> Array:
    """The walls (n, 4). The outer ones run from (0, 0) to (`SIDE`, `SIDE`)."""
    corners = []
    for side, starts in enumerate(_DOORS):
        corners.append(_on_side(side, 0.0, 0.0))
        for start in starts if doors else ():
            end = start + _DOOR_WIDTH
            recess = ((start, 0.0), (start, -_DOOR_DEPTH), (end, -_DOOR_DEPTH), (end, 0.0))
            corners += [_on_side(side, *corner) for corner in recess]
    outer = outline(*(corner.tolist() for corner in corners))
    return np.vstack([outer, box(WIDTH, WIDTH, SIDE - WIDTH, SIDE - WIDTH)])


def _legs(start: float, speed: float, inward: float) -> list[Walker]:
    """A person who walks round and round, `inward` metres from the outer wall."""

    def leg(sign: int) -> Walker:
        def position(times: Array) -> Array:
            walked = start + speed * times + sign * _STRIDE * np.sin(_PACE * times)
            lane = inward + sign * _STANCE
            sides, share = np.divmod(walked / (SIDE - 2 * inward), 1.0)
            along = lane + share * (SIDE - 2 * lane)
            return np.stack([_on_side(side, along, lane) for side in range(4)])[
                sides.astype(int) % 4, np.arange(len(times))
            ]

        return Walker(position, _LEG_RADIUS)

    return [leg(-1), leg(1)]


def _people(drive: Drive) -> list[Walker]:
    """Three who pass by, and one who follows the robot as the paper's bystanders did."""
    follower = Walker(
        lambda times: (
            drive.at(times - 5.0)[:, :2] - np.outer(np.maximum(1 - times / 6, 0), (0.5, 0.5))
        )
    )
    return [*_legs(6.0, -0.9, 0.35), *_legs(30.0, 0.7, 1.35), *_legs(45.0, -0.5, 1.35), follower]


def _posters() -> list[Poster]:
    """Markers on alternate walls, angled to the oncoming robot, and one at each side's end."""
    places = []
    for side in range(4):
        for k, along in enumerate(np.arange(2.6, SIDE - WIDTH, _POSTER_SPACING).tolist()):
            places.append((side, along, 0.1, 0.8) if k % 2 else (side, along, WIDTH - 0.1, -0.8))
        places.append((side, SIDE - 0.02, WIDTH / 2, 1.0))
    posters = []
    for marker_id, (side, along, inward, half_turns) in enumerate(places):
        x, y = _on_side(side, along, inward).tolist()
        posters.append(Poster(marker_id, (x, y, math.pi * (side / 2 + half_turns))))
    return posters


def _corridor(
    name: str, summary: str, *, doors: bool = False, people: bool = False, markers: bool = False
) -> Scenario:
    def build(robot: str | None, seed: int) -> Simulation:
        vehicle = replace(find_robot(robot or DEFAULT_ROBOT), wheels=WHEELS)
        lap = [_on_side(side, WIDTH / 2, WIDTH / 2) for side in range(5)]
        route = np.array([*lap, _on_side(0, 5.0, WIDTH / 2)])
        drive = drive_through(route, vehicle.speed, vehicle.turn_rate)
        world = WallWorld(corridor_walls(doors), _people(drive) if people else [])
        simulation = laser_simulation(name, world, drive, vehicle, seed)
        if markers:
            add_camera(simulation, Camera(), _posters(), vehicle.base, seed)
        return simulation

    return Scenario(name, summary, build)


SCENARIOS = [
    _corridor("corridor", "One lap of a plain square corridor, 15.78 m by 1.70 m"),
    replace(
        _corridor("corridor_doors", "The square corridor, with doorways", doors=True),
        demo_for=("fastslam",),
    ),
    _corridor("corridor_people", "The square corridor, with people walking in it", people=True),
    _corridor(
        "corridor_markers", "The square corridor, with a camera and ArUco markers", markers=True
    ),
]
