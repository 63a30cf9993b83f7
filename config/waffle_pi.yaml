# TurtleBot3 Waffle Pi. The mounts are used only where TF lacks them.
scan:
  mount: [-0.064, 0.0, 0.132, 0.0, 0.0, 0.0]
  max_range: 12.0  # the LDS-02 and LDS-03 declare 100 m
imu:
  mount: [0.0, 0.0, 0.078, 0.0, 0.0, 0.0]
camera:
  mount: [0.076, 0.0, 0.103, 0.0, 0.0, 0.0]
voronoi:
  body: {front: 0.077, back: 0.205, half_width: 0.155}
  limits: {speed: 0.26, turn_rate: 1.0}  # it can turn at 1.82, but a 5 Hz scan then smears
