"""A hall with markers that are not as the settings say, or a camera that is not."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from sweep_slam import message_builders as builders
from sweep_slam.messages import CAMERA_INFO, TRANSFORMS, Message
from sweep_slam.simulation.camera import Camera, Poster, add_camera
from sweep_slam.simulation.driving import drive_through
from sweep_slam.simulation.robots import ROBOTS
from sweep_slam.simulation.simulation import Simulation, laser_simulation
from sweep_slam.simulation.world import WallWorld, box

POSTERS = [
    Poster(k, (3.0 + 1.6 * k, 1.0 + 0.9 * (-1) ** k, math.pi + 0.6 * (-1) ** k)) for k in range(6)
]
_DICTIONARIES = (
    "DICT_4X4_50",
    "DICT_6X6_250",
    "DICT_7X7_100",
    "DICT_ARUCO_ORIGINAL",
    "DICT_APRILTAG_36h11",
)

Change = Callable[[Message], Message]


def hall(posters: list[Poster], change: Change | None = None) -> tuple[Simulation, list[Message]]:
    """A drive along it, with a TurtleBot3's laser, which sees neither end from the middle."""
    drive = drive_through([(0.5, 1), (11, 1)], 0.5, 1.0)
    robot = ROBOTS["waffle_pi"]
    simulation = laser_simulation("hall", WallWorld(box(0, 0, 12, 2)), drive, robot, 0)
    add_camera(simulation, Camera(period=0.16), posters, robot.base, 0)
    held = simulation.messages([topic.name for topic in simulation.topics])
    return simulation, list(map(change, held) if change else held)


def turned(angles: tuple[float, ...]) -> Change:
    """The camera's transform is off by a roll, pitch and yaw about the base's axes."""

    def change(message: Message) -> Message:
        if message.type != TRANSFORMS or "optical" not in message.data.transforms[0].child_frame_id:
            return message
        (link,) = message.data.transforms
        old = link.transform.rotation
        turn = Rotation.from_euler("xyz", angles) * Rotation.from_quat((old.x, old.y, old.z, old.w))
        frames = (link.header.frame_id, link.child_frame_id)
        new = builders.transform(0.0, *frames, Camera().mount, turn.as_quat().tolist())
        return message._replace(data=builders.build(TRANSFORMS, [new]))

    return change


def rectified(message: Message) -> Message:
    """The images are rectified, and K and D describe a wide lens's raw ones."""
    if message.type == CAMERA_INFO:
        lens = {"k": message.data.k * 1.2, "d": np.array([-0.4, 0.1, 0, 0, 0])}
        return message._replace(data=replace(message.data, **lens))
    return message._replace(topic=message.topic.replace("image_raw", "image_rect"))


def _printed(**fields: object) -> list[Poster]:
    return [replace(poster, **fields) for poster in POSTERS]


_BODY_AXES = (0.0, -math.pi / 2, math.pi / 2)

RANDOM: dict[str, Callable[[Generator], tuple[Simulation, list[Message]]]] = {
    "camera: dictionary": lambda r: hall(_printed(dictionary=r.choice(_DICTIONARIES))),
    "camera: size": lambda r: hall(_printed(size=r.uniform(0.08, 0.3))),
    "camera: mixed sizes": lambda r: hall(
        [replace(p, size=r.choice((0.1, 0.14, 0.2))) for p in POSTERS]
    ),
    "camera: repeated ids": lambda r: hall([replace(p, id=int(r.integers(3))) for p in POSTERS]),
    "camera: turned": lambda r: hall(
        POSTERS, turned(tuple(r.choice([_BODY_AXES, (0, r.uniform(-0.4, 0.4), r.uniform(-3, 3))])))
    ),
    "camera: rectified": lambda r: hall(POSTERS, rectified),
}
