"""Which channels are imaged, where they are, and how they are whitened."""
