"""Publishes a recording."""
