# Victorino, Rives and Borrelly as published: branches are followed by the scan, from one
# bifurcation point to the next, and the pose is dead reckoned from segments between them.
calibration: {timing_only: true}  # its authors knew when each beam was taken
loop_closure: {enabled: false}
voronoi:
  explorer: branches
  refine: false
  place_radius: 1000.0
