# The simulator's robot with a 16-ring lidar, 0.5 m above the floor.
scan:
  min_range: 0.4
