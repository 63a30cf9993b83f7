"""Simulated worlds, robots and sensors. They share no model with the estimators."""
