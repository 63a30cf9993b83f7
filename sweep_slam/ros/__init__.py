"""The ROS 2 nodes. Importing this package alone does not import ROS."""
