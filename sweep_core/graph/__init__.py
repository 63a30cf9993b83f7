"""The graph that owns the map: its connected components, and what each holds."""
