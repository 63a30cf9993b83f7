# TurtleBot3 Burger. The mounts are used only where TF lacks them.
scan:
  mount: [-0.032, 0.0, 0.182, 0.0, 0.0, 0.0]
  max_range: 12.0  # the LDS-02 and LDS-03 declare 100 m
voronoi:
  # The margin keeps obstacles beyond the 0.16 m within which an LDS-02 sees nothing.
  body: {front: 0.04, back: 0.1, half_width: 0.09, margin: 0.08}
  limits: {speed: 0.22, turn_rate: 1.2}
