# The Navtech CIR204-H of the MulRan data set.
radar:
  bin_size: 0.0595
  direction: clockwise
  period: 0.25
  doppler: 0.049  # as measured on Oxford's radar
  max_range: 120.0  # farther echoes are few, and would coarsen the pictures
