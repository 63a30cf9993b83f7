"""Each module here lists its scenarios in `SCENARIOS`; the catalogue gathers them."""
