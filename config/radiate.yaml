# The Navtech CTS350-X of the RADIATE data set.
radar:
  bin_size: 0.173611
  direction: clockwise
  period: 0.25
  doppler: 0.049  # as measured on Oxford's radar
