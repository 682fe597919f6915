"""Everything that is stored, each with its version."""
