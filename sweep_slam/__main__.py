"""`python -m sweep_slam` is `sweep-slam`."""

from sweep_slam.cli.app import main

main()
