# TurtleBot3 Burger. The mounts are used only where TF lacks them.
scan:
  mount: [-0.032, 0.0, 0.182, 0.0, 0.0, 0.0]
  max_range: 12.0  # the LDS-02 and LDS-03 declare 100 m
