"""Source spaces, anatomy and lead fields."""
