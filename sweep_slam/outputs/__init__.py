"""The files that a run writes, and the readers of those that it takes back."""
