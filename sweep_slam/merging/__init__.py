"""Joins the saved maps of several runs or robots, with no initial poses."""
