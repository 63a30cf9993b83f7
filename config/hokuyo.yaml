# Hokuyo UTM-30LX through urg_node.
scan:
  timing: forward
  min_range: 0.1  # error codes arrive as very small ranges
  max_range: 30.0  # it declares 60 m
