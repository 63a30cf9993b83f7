"""What every back end shares: geometry, measurements, grids, lines and the contract."""
