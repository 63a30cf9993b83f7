"""What the launch files take and start."""
