# Kohlbrecher et al. as published: Gauss-Newton on three grids, and an inertial EKF.
calibration: {enabled: false}
loop_closure: {enabled: false}
hector:
  surfaces: false
  retry: false
  motion_model: false
  update_angle: 0.9  # the paper gives none; this is hector_slam's
  inertial:
    whole_state_weight: 0.02
    find_floor: false
    safeguards: false
