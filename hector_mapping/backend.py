"""The `hector` back end."""

from hector_mapping.planar import PlanarSlam


class HectorSlam(PlanarSlam):
    """Kohlbrecher et al., with loop closure."""
