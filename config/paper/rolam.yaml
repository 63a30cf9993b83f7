# ROLAM as published: a constant speed and turn rate, from the distortion of two sweeps.
calibration: {enabled: false}
loop_closure: {enabled: false}
rolam:
  refine: false
  keyframes: 1
  sideways: false
  wander: 1.0
