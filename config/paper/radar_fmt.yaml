# Fourier-Mellin radar SLAM as published: each picture is registered to the last, in an EKF.
calibration: {enabled: false}
loop_closure: {enabled: false}
radar:
  doppler: 0.0  # only ROLAM models it
radar_fmt:
  refine: false
  keyframes: 1
