"""Joins the stages, for the Python API, the service and a replay alike."""
