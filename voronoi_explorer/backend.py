"""The `voronoi` back end: its front end with a laser submap."""

from sweep_core.graph.component import LaserComponent
from sweep_core.warm_up import warm_up_scans
from voronoi_explorer.contacts import find_bifurcation
from voronoi_explorer.front_end import VoronoiFrontEnd
from voronoi_explorer.parameters import VoronoiParameters
from voronoi_explorer.walls import walls_of


class VoronoiSlam(LaserComponent[VoronoiParameters]):
    """Hybrid mapping on the Voronoi diagram, with loop closure. An `Explorer` drives by it."""

    front_end_class = VoronoiFrontEnd
    front_end: VoronoiFrontEnd

    def warm_up(self) -> None:
        super().warm_up()
        twin = VoronoiSlam(self.parameters, self.setup)
        for scan in warm_up_scans(6):
            twin.track(scan)
        find_bifurcation(twin.front_end.obstacles(), 0.5, 10.0)
        twin.front_end.begin_place(walls_of(twin.front_end.obstacles()))
        twin.front_end.surroundings()
        mapped = twin.map()
        _ = mapped.graph, mapped.segments
