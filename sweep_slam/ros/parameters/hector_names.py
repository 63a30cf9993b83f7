"""The parameter names of the original hector_mapping, so that its users' files carry over."""

from collections.abc import Mapping
from typing import Any

from sweep_slam.messages import frame_name

RENAMED = {
    "base_frame": "frames.base",
    "laser_max_dist": "scan.max_range",
    "laser_min_dist": "scan.min_range",
    "laser_z_max_value": "hector.inertial.z_max",
    "laser_z_min_value": "hector.inertial.z_min",
    "map_frame": "frames.map",
    "map_multi_res_levels": "hector.levels",
    "map_pub_period": "node.map_period",
    "map_resolution": "map.resolution",
    "map_update_angle_thresh": "hector.update_angle",
    "map_update_distance_thresh": "hector.update_distance",
    "map_with_known_poses": "hector.known_poses",
    "odom_frame": "frames.odometry",
    "pose_update_topic": "node.original.pose_topic",
    "pub_map_odom_transform": "node.publish_transform",
    "pub_map_scanmatch_transform": "node.original.publish_matcher_frame",
    "scan_topic": "topics.scan",
    "sys_msg_topic": "node.original.command_topic",
    "tf_map_scanmatch_transform_frame_name": "node.original.matcher_frame",
    "update_factor_free": "hector.update_free",
    "update_factor_occupied": "hector.update_occupied",
    "use_tf_pose_start_estimate": "odometry.enabled",
}

_GROWS = "the map grows as far as the robot drives"
_SEE_DIAGNOSTICS = "/diagnostics gives the timing and the tracking status"
WITHOUT_EFFECT = {
    "advertise_map_service": "dynamic_map is always served",
    "map_size": _GROWS,
    "map_start_x": _GROWS,
    "map_start_y": _GROWS,
    "output_timing": _SEE_DIAGNOSTICS,
    "pub_debug_output": _SEE_DIAGNOSTICS,
    "pub_drawings": "markers are published whenever they have a subscriber",
    "pub_odometry": "scanmatch_odom is published whenever it has a subscriber",
    "scan_subscriber_queue_size": "node.max_lag says when old scans are skipped",
    "use_tf_scan_transformation": "the laser's transform is used wherever there is one",
}


def translate(values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` under this package's names, which win where both are given."""
    renamed = {RENAMED[key]: value for key, value in values.items() if key in RENAMED}
    base = frame_name(str(values.get("base_frame", "base_link")))
    if frame_name(str(values.get("odom_frame"))) == base:
        # That is how the original is told that there is no odometry.
        del renamed["frames.odometry"]
        renamed["odometry.enabled"] = False
    if str(renamed.get("hector.known_poses")).lower() == "true":
        renamed["odometry.enabled"] = True
    foreign = RENAMED.keys() | WITHOUT_EFFECT.keys()
    return renamed | {key: value for key, value in values.items() if key not in foreign}


def remarks(values: Mapping[str, Any]) -> list[str]:
    """A line for each of `values` that means nothing here."""
    return [f"{key} has no effect: {why}." for key, why in WITHOUT_EFFECT.items() if key in values]
