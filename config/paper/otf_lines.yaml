# On-the-fly line EKF-SLAM as published: each 25° sector is one update, by the nearest lines.
calibration: {timing_only: true}  # its authors knew when each beam was taken
loop_closure: {enabled: false}
otf_lines:
  fast_turn: 0.0
  joint_association: false
  confirmations: 1
  merge: false
  trim: false
  retry: false
  estimate_bias: false
  smooth: false
