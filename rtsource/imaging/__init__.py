"""The engine: chunks in, frames out. Synchronous, with no I/O."""
