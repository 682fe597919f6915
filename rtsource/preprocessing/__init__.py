"""From raw samples to clean ones at the working rate."""
