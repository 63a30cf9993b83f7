# The Navtech CTS350-X of the Oxford Radar RobotCar data set, with or without its row headers.
radar:
  bin_size: 0.0438
  direction: clockwise
  first_azimuth: -0.0146  # row 0 has the encoder count 13, of 5600
  period: 0.25
  doppler: 0.049
  max_range: 120.0  # farther echoes are few, and would coarsen the pictures
