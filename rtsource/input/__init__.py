"""LSL streams and files, which yield the same chunks."""
