"""Follows a laser robot in a finished occupancy grid."""
