"""Multi-resolution grid matching with an inertial EKF (Kohlbrecher et al.)."""
