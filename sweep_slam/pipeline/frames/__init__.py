"""The robot's frames, and where its sensors sit."""
