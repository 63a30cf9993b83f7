# Antunes et al. as published: FastSLAM 1.0 with infinite lines, and the noise that they tuned.
calibration: {enabled: false}
loop_closure: {enabled: false}
scan: {timing: instant}
fastslam:
  proposal: motion
  scan_matching: false
  update_distance: 0.0
  resample_below: 1.0
  motion:
    # The biases are each robot's own, so tune them for yours. The paper's were 0.975 and 1.1.
    estimate_bias: false
    distance_noise: 0.3
    turn_noise: 0.4
    wander: 0.0
  lines:
    segments: false
    min_points: 20
    range_noise: 0.1
    angle_noise: 0.175
    confirmations: 1
  markers:
    max_range: 2.0
