# The K2Pi as the simulator models it. Check bin_size, direction and doppler on a real one.
radar:
  bin_size: 0.6
  range_offset: 3.0
  direction: counterclockwise
  period: 1.0
  doppler: 0.2667  # 24 GHz over 250 MHz in 1/360 s
