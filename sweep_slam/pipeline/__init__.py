"""From ROS messages to measurements: transforms, time order, sweep timing and cleaning."""
