"""Driving a robot over ROS, and a simulated one to drive."""
