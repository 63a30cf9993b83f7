"""Runs back ends and settings side by side, and reports on them in a page and a table."""
