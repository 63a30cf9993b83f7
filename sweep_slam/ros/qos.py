"""The qualities of service in use."""

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
"""Reliable, and kept for subscribers that come later."""


def best_effort(depth: int) -> QoSProfile:
    """For a subscription that hears best-effort and reliable publishers alike."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


FOR_STATIC_TRANSFORMS = (
    QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL),
    best_effort(100),
)
"""It takes both subscriptions, as bridges and old bags do not latch their fixed transforms."""
