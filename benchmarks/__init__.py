"""Long runs and timings. Each is started as `python -m benchmarks.NAME`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # every figure is for one core
