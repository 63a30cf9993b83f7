"""Readers that stream bags, logs and data-set folders as ROS messages."""
