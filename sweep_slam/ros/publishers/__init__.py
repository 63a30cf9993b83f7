"""What a node sends: poses, maps, markers, transforms and diagnostics."""
