"""Averages of trials: their collection, their maps, and their components."""
