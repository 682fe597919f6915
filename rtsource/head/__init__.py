"""Sensors, source spaces and lead fields."""
