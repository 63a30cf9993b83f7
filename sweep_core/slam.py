"""SLAM for one run: each sweep goes through the front end, the graph and place recognition."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sweep_core.arrays import Pose
from sweep_core.backend import Backend, Estimate, Status
from sweep_core.graph.component import Component
from sweep_core.graph.graph import MapGraph
from sweep_core.graph.place_search import PlaceSearch
from sweep_core.mapping.occupancy import MapTooLargeError
from sweep_core.matching.matcher import Overlap
from sweep_core.matching.place_recognition import Prior
from sweep_core.measurements import Aid, Sweep
from sweep_core.parameters import Parameters
from sweep_core.sweep_log import SweepLog
from sweep_core.tracking_loss import Loss, LossDetector, is_slow

_GOES_ON = "Mapping goes on in a new submap, which joins the map once its place is proved."
_CHECK = "Check that it is the right map, or give an initial pose."
_WARNINGS = {
    "lost": f"The scans stopped fitting the map, as when a robot is carried. {_GOES_ON}",
    "gap": f"The scans paused while the robot may have moved. {_GOES_ON}",
    "frozen": "The scans did not fit the map where the robot was thought to be, "
    "so it searched for its place again.",
    "guess": "The scans stopped fitting the map, so mapping went on from a guess. "
    "Loop closure puts that right if the robot comes to a place that it knows.",
    "not resumed": "The robot never found its place in the saved map, which is kept as it was. "
    "Record some metres of a part that is already mapped, or give an initial pose.",
    "unsure": f"The robot ended unsure of its place: several fit, and the best was taken. {_CHECK}",
    "ended lost": f"The robot was lost at the end, so its last poses are guesses. {_CHECK}",
    "never found": "The robot never found its place, so its poses are not in the map's frame. "
    + _CHECK,
}


class Hindsight(NamedTuple):
    """What a run should have known from its first sweep. The input is then mapped again."""

    of_front_end: Any = None
    first_pose: Pose | None = None
    """In a saved map, for a back end that cannot take in the sweeps from before it was found."""

    def updated(self, newer: "Hindsight") -> "Hindsight":
        """A copy, with the fields that `newer` has in place of its own."""
        return Hindsight(*(old if new is None else new for old, new in zip(self, newer)))


class Slam:
    """One run of SLAM: its graph, its sweep log and any search for the robot's place."""

    def __init__(self, graph: MapGraph, new_component: Callable[[], Component[Any, Any]]) -> None:
        """`new_component` makes an empty one, for a trajectory whose place is unknown."""
        self.graph, self.log = graph, SweepLog()
        self.newest: Estimate | None = None
        self.gaps: dict[int, bool] = {}
        """The sweeps after a pause that began no trajectory, and whether anything bridged it."""
        self._earlier_searches = 0
        self._new_component, self._detector = new_component, LossDetector(graph.is_frozen)
        self._search: PlaceSearch | None = None
        self._first_pose: Pose | None = None

    def process(self, stamp: float, sweep: Sweep, draws: bool = True) -> Estimate:
        """Track the next sweep, and map it if it `draws`. Gives its pose in the map frame.

        While the robot's place is being sought, the estimate is `LOST`.
        """
        detector = self._detector
        if (gap := detector.gap_before(sweep)) and self._begin_trajectory(gap):
            gap = None
        estimate = self._track(stamp, sweep, draws)
        if gap:
            is_bridged = gap.prior is not None or detector.bears_out(sweep, estimate.pose)
            self.gaps[len(self.log) - 1] = is_bridged
        if loss := detector.loss_after(sweep, estimate):
            estimate = self._recover(loss, draws) or estimate
        if self._search is not None:
            if overlap := self._search.poll(sweep.time):
                estimate = replace(estimate, pose=self._join(overlap))
            else:
                estimate = replace(estimate, status=Status.LOST, is_ambiguous=True)
        self.newest = estimate
        return estimate

    @property
    def active(self) -> Backend[Any, Any]:
        """The component that tracks now."""
        return self.graph.tracks[-1].component

    @property
    def searches(self) -> int:
        """How often place recognition has been tried."""
        return self._earlier_searches + (self._search.attempts if self._search else 0)

    @property
    def hindsight(self) -> Hindsight | None:
        """What calls for mapping the input again; None if nothing does."""
        active, first = self.active, self._first_pose
        own = active.front_end.hindsight if isinstance(active, Component) else None
        return None if own is None and first is None else Hindsight(own, first)

    def observe(self, measurement: Aid) -> None:
        """Pass a measurement other than a sweep to the front ends."""
        self.graph.main.observe(measurement)
        if self._search is not None and type(measurement) in self.active.inputs:
            self.active.observe(measurement)

    def seek(self, prior: Prior | None) -> None:
        """Start looking for the robot in a saved map. Call it before the first sweep."""
        pose = np.zeros(3) if prior is None else prior.pose
        self.graph.matcher()
        self._begin_search(Loss("saved", pose, prior))

    def begin_at_rest(self, earlier: SweepLog, count: int) -> None:
        """Keep the first rows of an `earlier` log, which were taken at the first sweep's pose."""
        self.log.begin_with(earlier, count)
        for track in self.graph.tracks:
            track.first = count

    def relocate(self, pose: Pose) -> None:
        """Put the next sweep near `pose`, and end any search."""
        if self._search is not None and (overlap := self._search.try_at(pose)):
            self._join(overlap)
        self._go_on_in_map(pose)
        self._detector.forget()

    def expect(self, prior: Prior) -> bool:
        """Have the search try this pose for the newest sweep. False if there is no search."""
        if self._search is not None:
            self._search.expect(prior)
        return self._search is not None

    def adjust(self, parameters: Parameters) -> None:
        """Use other parameters from now on."""
        for backend in (self.graph.main, self.active):
            backend.parameters = parameters
            if isinstance(backend, Component):
                backend.front_end.parameters = parameters

    def idle(self) -> None:
        """Complete deferred work in a pause of the input, taking nothing on trust."""
        if self._search is not None and (overlap := self._search.conclude()):
            self._join(overlap)
        self.active.idle()

    def finish(self) -> None:
        """Complete all work, and look for the unplaced trajectories in the final map."""
        graph = self.graph
        if not self.log:
            return
        for track in graph.unplaced():
            track.component.finish()
        if self._search is not None:
            if overlap := self._search.conclude(is_last=True):
                self._join(overlap)
            elif graph.is_frozen and (guess := self._search.best_guess()):
                graph.guess(graph.tracks[-1], guess)
        if self._search is not None and (graph.is_frozen or not graph.has_been_placed):
            graph.main.warnings.append(_WARNINGS[self._why_unplaced()])
        else:
            graph.main.finish()
        last = max(track.first for track in graph.tracks if track.component is graph.main)
        earlier = [track for track in graph.unplaced() if track.is_map and track.first < last]
        may_join = earlier and not graph.is_frozen and self._can_search()
        if may_join and graph.join_overlapping(earlier) and self._search is None:
            self._go_on_in_map(graph.trajectory().poses[-1])

    def _why_unplaced(self) -> str:
        graph = self.graph
        if not graph.is_frozen:
            return "not resumed"
        if graph.tracks[-1].placed:
            return "unsure"
        return "ended lost" if graph.has_been_placed else "never found"

    def _track(self, stamp: float, sweep: Sweep, draws: bool) -> Estimate:
        """Run the active component's front end and submap on a sweep, and log the result."""
        graph = self.graph
        main, track = graph.main, graph.tracks[-1]
        component, mapping = track.component, main.mapping
        try:
            component.mapping = draws and (component is not main if graph.is_frozen else mapping)
            estimate = component.track(sweep)
        finally:
            main.mapping = mapping
        track.count += 1
        if estimate.status is not Status.LOST and not track.is_map and sweep.has_returns:
            track.seconds += self._detector.period
        number = len(graph.tracks) - 1
        self.log.add(stamp, sweep.time, number, estimate.status, estimate.pose, sweep.odometry)
        return estimate

    def _recover(self, loss: Loss, draws: bool) -> Estimate | None:
        """Give the sweeps that did not fit to a new trajectory. None if none can be begun."""
        main, count = self.graph.main, min(len(loss.sweeps), self.graph.tracks[-1].count)
        is_shapeless = is_slow(loss.sweeps[-1]) and not self.graph.is_frozen
        if is_shapeless or not self._begin_trajectory(loss, count):
            if isinstance(main, Component) and main.mapping:
                main.losses += 1
                main.warnings.append(_WARNINGS["guess"])
            return None
        for stamp, sweep in zip(self.log.take_back(count), loss.sweeps[-count:]):
            estimate = self._track(stamp, sweep, draws)
        self._detector.resume(estimate.pose)
        return estimate

    def _can_search(self) -> bool:
        """Whether there is a map to come back to. If so, the graph's matcher is ready."""
        graph, main = self.graph, self.graph.main
        if graph.is_frozen:
            return True
        if not (isinstance(main, Component) and main.mapping and main.setup.loop_closure):
            return False
        if graph.has_map and main.submap.keyframes_taken:
            if graph.is_placed:
                main.idle()
                graph.note_change()
            with suppress(MapTooLargeError):
                return graph.matcher() is not None
        return False

    def _begin_trajectory(self, loss: Loss, taken_back: int = 0) -> bool:
        """Start a trajectory whose place is unknown. False if there is no map to look for it in."""
        if not self._can_search():
            return False
        graph, search = self.graph, self._search
        if search is not None and (graph.tracks[-1].is_map or search.prior is None):
            loss = loss._replace(reach=math.inf)  # its pose is not in the map's frame
        if search is not None and loss.prior is not None:  # which is no surer than the last was
            trust = search.prior and min(search.prior.trust, loss.prior.trust)
            loss = loss._replace(prior=None if trust is None else loss.prior._replace(trust=trust))
        self._begin_search(loss, taken_back)
        if isinstance(graph.main, Component):
            graph.main.losses += 1
        graph.main.warnings.append(_WARNINGS["frozen" if graph.is_frozen else loss.cause])
        return True

    def _begin_search(self, loss: Loss, taken_back: int = 0) -> None:
        graph, last, component = self.graph, self.active, self._new_component()
        component.relocate(loss.pose)
        component.submap.is_sought = True
        if isinstance(last, Component):
            component.front_end.take_motion(last.front_end, is_continuous=False)
        graph.begin(component, loss.cause, loss.reach, taken_back)
        is_on_map = graph.is_frozen or not graph.has_been_placed
        live, self._earlier_searches = graph.main.setup.live, self.searches
        self._search = PlaceSearch(
            graph.matcher, component.submap, loss.prior, loss.reach, is_on_map, live
        )
        if loss.cause == "gap" and loss.prior is not None:
            self._search.skip_first_keyframe()

    def _join(self, overlap: Overlap) -> Pose:
        """Join the active trajectory to the map. Gives its newest pose there."""
        graph, track, own = self.graph, self.graph.tracks[-1], self.active
        graph.join(track, overlap)
        poses = graph.trajectory().poses
        if not (graph.is_frozen or isinstance(graph.main, Component)) and len(graph.tracks) == 2:
            self._first_pose = poses[0]
        self._go_on_in_map(poses[-1], own)
        return poses[-1]

    def _go_on_in_map(self, pose: Pose, before: Backend[Any, Any] | None = None) -> None:
        main = self.graph.main
        self._earlier_searches, self._search = self.searches, None
        self.graph.begin(main)
        self._detector.resume(pose)
        if before is None:
            main.relocate(pose)
        else:
            main.take_over(before, pose)
