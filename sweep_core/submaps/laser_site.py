"""A laser's map, as a place for submaps."""

from typing import Any

from sweep_core.graph_backend import GraphBackend
from sweep_core.submaps.breaks import Break
from sweep_core.submaps.contract import Join, Search, Site
from sweep_core.submaps.proof import prove_anywhere
from sweep_core.submaps.reference import Reference
from sweep_core.submaps.relocalization import Relocalization, join_by


class LaserSite(Site):
    """Making one draws the grid."""

    def __init__(self, backend: GraphBackend[Any]) -> None:
        self._backend = backend
        self._reference = Reference(backend.corrected.keyframes, backend.map().grid)

    def search(self, submap: GraphBackend[Any], broken: Break) -> Search:
        return Relocalization(self._backend, self._reference, submap, broken)

    def prove(self, submap: GraphBackend[Any]) -> Join | None:
        overlap = prove_anywhere(self._reference, submap.corrected.copy_keyframes())
        return join_by(overlap, self._backend, submap)
