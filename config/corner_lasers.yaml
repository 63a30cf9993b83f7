# The simulator's robot with two 270° lasers at opposite corners. TF places them.
scan:
  footprint: [0.2, 0.15, -0.2, 0.15, -0.2, -0.15, 0.2, -0.15]
