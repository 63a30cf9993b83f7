"""Runs searches one at a time, no more often than they can tell something new."""

import math
from collections.abc import Sequence
from concurrent.futures import Future

from sweep_core.geometry import between
from sweep_core.localization.belief import Belief
from sweep_core.localization.fixed_map import FixedMap
from sweep_core.localization.global_search import search_anywhere, search_near
from sweep_core.localization.query import Query
from sweep_core.localization.recent_scans import PlacedScan
from sweep_core.workers import worker

LONG_QUERY, SHORT_QUERY = 12.0, 3.0
"""Metres. The long one tells more places apart; the short one fits a robot that just drove in."""

_SPACING, _PAUSE = 0.5, 2.0  # metres or seconds from one search to the next
_EAGER, _BACKING_OFF, _SLOWEST = 10, 1.25, 6.0  # after so many in vain, they grow rarer


class Searcher:
    """Live, it works on another thread, and its results come some scans late."""

    def __init__(self, fixed_map: FixedMap, live: bool) -> None:
        self.global_searches = 0
        self._fixed_map = fixed_map
        self._worker = worker("localization", live)
        self._job: tuple[Future[Belief | None], PlacedScan] | None = None
        self.restart()

    def restart(self) -> None:
        """Drop the search that is under way, and be ready for the next at once."""
        self._job, self._attempts = None, 0
        self._last_anywhere = self._last_near = (-math.inf, -math.inf)

    def look_anywhere(
        self,
        time: float,
        views: Sequence[PlacedScan],
        view: PlacedScan,
        held: Belief,
        defended: bool,
    ) -> None:
        """Begin a search of the whole map, if one is due."""
        slowing = min(_BACKING_OFF ** min(max(self._attempts - _EAGER, 0), 99), _SLOWEST)
        if self._job or not _is_due(self._last_anywhere, time, view, slowing):
            return
        short = self._attempts % 2 and view.travel - views[0].travel > 2 * SHORT_QUERY
        query = Query(views, view, SHORT_QUERY if short else LONG_QUERY)
        self._last_anywhere, self._attempts = (time, view.travel), self._attempts + 1
        self.global_searches += 1
        search = self._worker.submit(search_anywhere, self._fixed_map, query, held, defended)
        self._job = (search, view)

    def look_near(
        self, time: float, views: Sequence[PlacedScan], view: PlacedScan, held: Belief
    ) -> None:
        """Begin a search round `held`, if one is due."""
        if not self._job and _is_due(self._last_near, time, view, 1.0):
            self._last_near = (time, view.travel)
            query = Query(views, view, SHORT_QUERY)
            self._job = (self._worker.submit(search_near, self._fixed_map, query, held), view)

    def result(self, view: PlacedScan) -> Belief | None:
        """What a finished search has found, carried on to `view`."""
        if self._job is None or not self._job[0].done():
            return None
        (job, searched), self._job = self._job, None
        found = job.result()
        return found and found.moved(between(searched.pose, view.pose), view.process_noise)


def _is_due(last: tuple[float, float], time: float, view: PlacedScan, slowing: float) -> bool:
    return time - last[0] >= _PAUSE * slowing**2 or view.travel - last[1] >= _SPACING * slowing
