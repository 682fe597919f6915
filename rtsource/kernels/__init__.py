"""Pure mathematics: arrays in, arrays out. What is marked as a `Kernel` has a compiled twin in `loops/`."""
