"""Learns to tell marked trials apart by the power of their sources."""
