"""What is left to explore, and when to stop trying."""

import math

from sweep_core.arrays import Array
from voronoi_explorer.diagram import Diagram
from voronoi_explorer.routes import Planner, Route

_LOOK, _LONG_LOOK = 1.3, 6.0  # seconds at the end of an exit, and where a way was cut off
_SAME_SPOT = 0.3  # metres
_GAIN, _PERSISTENCE = 0.2, 15.0  # m² of new floor, and the metres of detour that it may take
_MOST_CHANGES = 6  # of exit, with no such gain between
_CUT_OFF, _MOST_RETURNS = 1.0, 4  # m² of floor lost at once, and how often it goes back to see


class FrontierSelection:
    """Unexplored exits come first, then doubtful gaps, then the ways that were blocked."""

    def __init__(self, planner: Planner) -> None:
        self.abandoned: list[Array] = []
        """Ends of exits that stayed unseen from close by, as glass does."""
        self.is_done = False
        self.hopeful = False
        """Whether only gaps are left that look too narrow from afar."""
        self._planner = planner
        self._cut_off: list[Array] = []  # where the robot saw a way close, as a person closes it
        self._returns = self._changes = self._reopened = 0
        self._going_back = self._retried_barriers = False
        self._reached: Array | None = None
        self._route: Route | None = None
        self._area = self._seen_area = self._allowance = 0.0

    def stops(self) -> list[Array]:
        """The positions, after the robot's, that the next diagram must lead to."""
        return self._cut_off[-1:] if self._going_back else []

    def next_route(self, diagram: Diagram) -> Route | None:
        """Where to go now. None if it `is_done`, or needs another diagram."""
        self._note_losses(diagram)
        route = self._planner.to_nearest_exit(diagram)
        if route is None and self._planner.barriers and not self._retried_barriers:
            self._retried_barriers = True
            self._planner.barriers.clear()
            route = self._planner.to_nearest_exit(diagram)
        if route is None and not self.hopeful:
            self.hopeful, self._route = True, None
            return None
        if route is None:
            return self._route_back(diagram)
        self._going_back = False
        return route if self._is_worth_it(route, diagram) else None

    def reopen(self, diagram: Diagram) -> bool:
        """Take up exploring again if an exit has come within reach on the way home."""
        if self._reopened < _MOST_RETURNS and self._planner.to_nearest_exit(diagram) is not None:
            self._reopened, self.is_done = self._reopened + 1, False
        return not self.is_done

    def arrive(self, end: Array) -> float:
        """The robot is at the end of the route. Gives the seconds that it is to stay and look."""
        if self._going_back:
            self._going_back = False
            self._cut_off.pop()
            return _LONG_LOOK
        if self._reached is not None and math.dist(end, self._reached) < _SAME_SPOT:
            self.abandoned.append(end)
        self._reached = end
        return _LOOK

    def _note_losses(self, diagram: Diagram) -> None:
        lost, self._area = self._area - diagram.floor_area, diagram.floor_area
        if lost > _CUT_OFF and self._returns < _MOST_RETURNS and not self.hopeful:
            self._returns += 1
            self._cut_off.append(diagram.points[diagram.stops[0]])

    def _route_back(self, diagram: Diagram) -> Route | None:
        if self._going_back:
            if (route := self._planner.to_stop(diagram, 1)) is not None:
                return route
            self._cut_off.pop()
        self._going_back, self.is_done = bool(self._cut_off), not self._cut_off
        return None

    def _is_worth_it(self, route: Route, diagram: Diagram) -> bool:
        """Give an exit up when driving shows nothing new, so that exploring always ends."""
        last, self._route = self._route, route
        if last is None or diagram.seen_area > self._seen_area + _GAIN:
            self._seen_area, self._changes = max(self._seen_area, diagram.seen_area), 0
            self._allowance = _PERSISTENCE + 2 * route.remaining
            return True
        self._allowance -= max(last.covered, _SAME_SPOT)
        if math.dist(last.points[-1], route.points[-1]) > 1.0 and self._changes < _MOST_CHANGES:
            self._changes += 1
            self._allowance = max(self._allowance, _PERSISTENCE + 2 * route.remaining)
        if self._allowance > 0:
            return True
        self.abandoned.append(route.points[-1])
        self._route = None
        return False
