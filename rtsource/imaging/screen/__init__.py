"""Chooses the points that are worth scanning."""
