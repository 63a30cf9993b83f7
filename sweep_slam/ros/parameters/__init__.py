"""A node's parameters: where they come from, and how they are declared."""
