"""What a node says of its own health: diagnostics, the verdict, and conflicts with other nodes."""
