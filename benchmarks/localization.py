"""Localization and resuming: python -m benchmarks.localization [TABLE]...

The tables are starts, tours, real, resume and resume_real; by default, all.
"""

import math
import sys
import tempfile
import time
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.harness import DATA, log_path, table
from sweep_core.arrays import Array
from sweep_core.backend import Setup, Status
from sweep_core.geometry import between_each
from sweep_core.graph.component import LaserComponent
from sweep_core.graph.graph import MapGraph
from sweep_core.localization.localizer import Localizer
from sweep_core.maps import Raster
from sweep_core.matching.laser_matcher import LaserMatcher
from sweep_core.measurements import Scan
from sweep_core.parameters import Parameters
from sweep_core.scan_archive import ScanArchive
from sweep_core.slam import Slam
from sweep_slam import Mapper, Message, load_settings, map_recording, open_recording, write_result
from sweep_slam.backends import BUILT_IN
from sweep_slam.outputs.map_server import read_map
from sweep_slam.pipeline.pipeline import Pipeline, StampedSweep
from sweep_slam.recordings.recording import Recording
from sweep_slam.recordings.topic_choice import choose_topics
from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.driving import drive_through
from sweep_slam.simulation.robots import ROBOTS
from sweep_slam.simulation.scenarios.indoors import office_walls
from sweep_slam.simulation.simulation import EPOCH, Simulation, laser_simulation
from sweep_slam.simulation.touring import clearance
from sweep_slam.simulation.world import GridWorld, Walker, WallWorld, World, box

STARTS, TRAVEL = 100, 5.0
RIGHT = (0.2, math.radians(5))  # metres and radians within which a place is the right one
WRONG = 0.5  # metres off, while it claims to be tracking
TOUR_SECONDS = 400
MAPS = {path.parent.name: path for path in sorted(DATA.glob("maps/*/*.yaml"))}
RECORDINGS = {
    "fr079": log_path("fr079"),
    "intel": log_path("intel"),
    "tb3_lds01_loop": DATA / "bags" / "tb3_lds01_loop.zip",
}


def localizing(matcher: LaserMatcher, live: bool = False) -> Slam:
    """As `--localize` with no initial pose, for scans that are past the pipeline."""
    setup = Setup(live=live)
    graph = MapGraph(Localizer(matcher, setup), is_frozen=True, matcher=matcher)
    slam = Slam(graph, partial(LaserComponent, Parameters(), setup))
    slam.seek(None)
    return slam


def scans_of(simulation: Simulation) -> Iterator[tuple[Scan, Array]]:
    """Each scan as the pipeline gives it, with its true pose."""
    pipeline = Pipeline(load_settings("hector").shared, (Scan,), lambda text: None)
    for message in simulation.messages(["/scan", "/odom", "/tf_static"]):
        for event in pipeline.push(message):
            if isinstance(event, StampedSweep):
                yield event.sweep, simulation.drive.at(np.array([event.stamp - EPOCH]))[0]


def wander(room: Raster, rng: np.random.Generator) -> Array:
    """Waypoints from anywhere on the floor, along random straight runs; `room` is 1 where clear."""
    places = room.centres(room.cells == 1)
    route, heading, length = [rng.choice(places)], rng.uniform(0, math.tau), 0.0
    for attempt in range(2000):
        turned, run = heading + rng.normal() * (0.5 + 0.02 * attempt), rng.uniform(0.6, 2.5)
        line = route[-1] + np.outer(np.linspace(0, run, 50), (math.cos(turned), math.sin(turned)))
        if (room.values_at(line) == 1).all():
            route, heading, length = [*route, line[-1]], turned, length + run
            if length > 2 * TRAVEL:
                return np.array(route)
    return wander(room, rng)


def changed_office(route: Array, room: Raster, rng: np.random.Generator) -> World:
    """The office with three pieces of furniture gone, six new boxes, and five people walking."""
    walls = office_walls()
    furniture = walls[-48:].reshape(12, 4, 4)[rng.permutation(12)[:9]]
    path = drive_through(route, 1.0, 2.0).poses[::10, :2]
    spots = rng.permutation(room.centres(room.cells == 1))[:200]
    spots = [spot for spot in spots if np.hypot(*(path - spot).T).min() > 0.7][:6]
    people = [drive_through(wander(room, rng), 0.6, 2.0) for _ in range(5)]
    return WallWorld(
        np.vstack([walls[:-48], *furniture, *(box(*(s - 0.25), *(s + 0.25)) for s in spots)]),
        [Walker(lambda times, person=person: person.at(times)[:, :2]) for person in people],
    )


def random_starts(name: str, grid: Raster, world: World | None, robot: str, wheels: bool) -> list:
    """A row of the table. With no `world`, each start has its own changed office."""
    floor, vehicle = (
        LaserMatcher(grid),
        ROBOTS[robot] if wheels else replace(ROBOTS[robot], wheels=None),
    )
    room = replace(grid, cells=(clearance(grid) > 0.35).astype(np.int8))
    right, wrong, seconds, searches = [], 0, 0.0, 0
    for seed in range(STARTS):
        rng, localizer = np.random.default_rng(seed), localizing(floor)
        route = wander(room, rng)
        drive = drive_through(route, vehicle.speed, vehicle.turn_rate, corner=0.1)
        around = world or changed_office(route, room, rng)
        travel, last = 0.0, drive.poses[0]
        for scan, true in scans_of(laser_simulation(name, around, drive, vehicle, seed)):
            travel, last = travel + math.dist(last[:2], true[:2]), true
            if travel > TRAVEL:
                break
            began = time.process_time()
            x, y, turn = between_each(true[None], localizer.process(scan.time, scan).pose[None])[0]
            seconds += time.process_time() - began
            if localizer.graph.is_placed:
                if math.hypot(x, y) < RIGHT[0] and abs(turn) < RIGHT[1]:
                    right.append(travel)
                else:
                    wrong += 1
                    print(f"{name}, seed {seed}: {math.hypot(x, y):.2f} m, {turn:.2f} rad off")
                break
        searches += localizer.searches
    return [name, robot, len(right), wrong, float(np.percentile(right, 95)), seconds / searches]


def starts() -> Iterator[list]:
    office = WallWorld(office_walls())
    grid = office.raster((1, 1))
    yield random_starts("office", grid, office, "waffle_pi", True)
    yield random_starts("office, no odometry", grid, office, "waffle_pi", False)
    yield random_starts("office, changed, with people", grid, None, "waffle_pi", True)
    plan = build_simulation("floor_plan").world
    yield random_starts("floor_plan", plan.grid, plan, "waffle_pi", True)
    for name, robot in (("willow", "waffle_pi"), ("mit_stata_basement", "burger")):
        if name in MAPS:
            grid = read_map(MAPS[name])
            yield random_starts(name, grid, GridWorld(grid), robot, True)


def tracked(grid: Raster, scans: list[Scan], truth: Array) -> list:
    """Scans, the shares that were weak and lost, errors in cm, confident errors, ms a scan."""
    localizer, began = localizing(LaserMatcher(grid)), time.process_time()
    estimates = [localizer.process(scan.time, scan) for scan in scans]
    localizer.finish()
    milliseconds = 1000 * (time.process_time() - began) / len(scans)
    errors = 100 * np.hypot(*(localizer.graph.trajectory().poses - truth)[:, :2].T)
    statuses = [estimate.status for estimate in estimates]
    wrong = sum(
        estimate.status is Status.TRACKING and math.dist(estimate.pose[:2], true[:2]) > WRONG
        for estimate, true in zip(estimates, truth)
    )
    shares = [f"{statuses.count(status) / len(scans):.0%}" for status in (Status.WEAK, Status.LOST)]
    return [len(scans), *shares, *np.percentile(errors, [50, 95]), wrong, milliseconds]


def tours() -> Iterator[list]:
    for name, path in MAPS.items():
        pairs = []
        for scan, true in scans_of(build_simulation(str(path))):
            pairs.append((scan, true))
            if scan.time - pairs[0][0].time > TOUR_SECONDS:
                break
        scans, truth = zip(*pairs)
        yield [name, *tracked(read_map(path), list(scans), np.array(truth))]


def real() -> Iterator[list]:
    """Against the path that hector finds for the whole recording, which also draws the map."""
    for name, path in RECORDINGS.items():
        with open_recording(path) as recording:
            mapper = Mapper(load_settings("hector", implied=recording.implied))
            wanted = mapper.settings.shared.topics
            topics = choose_topics(recording, mapper.pipeline.roles, wanted, mapper.warn)
            messages = recording.with_transforms(topics.values())
            scans = [done.sweep for message in messages for done in mapper.push(message)]
            scans += [done.sweep for done in mapper.flush()]
        mapper.finish()
        poses, half = mapper.trajectory().poses, len(scans) // 2
        # The halves of the bag's single lap do not overlap, so its map is that of the whole lap.
        mapped, archive = len(scans) if path.suffix == ".zip" else half, ScanArchive(0.05)
        for key, (scan, pose) in enumerate(zip(scans[:mapped], poses)):
            if archive.wants(scan.time, pose):
                archive.add(key, scan.time, pose, scan.origin, scan.deskewed(), scan.hit)
        yield [name, *tracked(archive.drawing()(), scans[half:], poses[half:])]


class Part(Recording):
    """Some of the messages of a recording."""

    def __init__(self, whole: Recording, held: list[Message]) -> None:
        super().__init__(whole.path, "part")
        self.topics, self.implied, self._held = whole.topics, whole.implied, held

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        return (message for message in self._held if message.topic in topics)


def gaps(whole: Recording, backend: str, seed: int = 0) -> tuple[float, float]:
    """Centimetres from the unbroken run: at the end, and at most over the second half."""
    held = list(whole.messages([topic.name for topic in whole.topics]))
    first, second = held[: len(held) // 2], held[len(held) // 2 :]
    second = [message for message in first if message.topic == "/tf_static"] + second
    unbroken = map_recording(Part(whole, held), backend, seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        write_result(map_recording(Part(whole, first), backend, seed=seed), folder)
        rest = map_recording(Part(whole, second), backend, seed=seed, resume=folder)
    apart = 100 * np.hypot(*(unbroken.poses[-len(rest.poses) :] - rest.poses)[:, :2].T)
    return apart[-1], apart.max()


def resume() -> Iterator[list]:
    for entry in BUILT_IN:
        scenario = "k2pi_short" if entry.executable == "radar_fmt_slam" else "office"
        runs = [gaps(build_simulation(scenario, None, seed), entry.name, seed) for seed in range(3)]
        yield [entry.name, scenario, *np.max(runs, axis=0)]


def resume_real() -> Iterator[list]:
    for name, path in RECORDINGS.items():
        with open_recording(path) as recording:
            yield ["hector", name, *gaps(recording, "hector")]


TRACKING = ["Scans", "Weak", "Lost", "Median, cm", "95%, cm", "Confidently wrong", "ms a scan"]
RESUMING = ["Back end", "Recording", "At the end, cm", "At most, cm"]
TABLES = {
    starts: ["World", "Robot", "Right", "Wrong", "95% within, m", "Seconds a search"],
    tours: ["Map", *TRACKING],
    real: ["Recording", *TRACKING],
    resume: RESUMING,
    resume_real: RESUMING,
}

if __name__ == "__main__":
    Localizer(LaserMatcher(WallWorld(box(0, 0, 2, 2)).raster((1, 1))), Setup()).warm_up()
    for rows, header in TABLES.items():
        if rows.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            table(header, rows())
