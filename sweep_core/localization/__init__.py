"""Finds and follows a laser robot in a finished occupancy grid."""

LAST_POSE = "resume_last_pose"
"""The entry of a state that, if present, says where its map was last seen from."""
