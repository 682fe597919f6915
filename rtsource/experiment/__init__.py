"""What belongs to a participant, and so outlives a connection."""
