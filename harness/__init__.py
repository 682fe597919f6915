"""What tests and benchmarks share: real recordings, references from MNE, processes and clients."""
