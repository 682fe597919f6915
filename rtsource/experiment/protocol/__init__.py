"""Blocks, and the rewards within them. All goes by the samples' time and by seeds, so a replay gives the same."""
