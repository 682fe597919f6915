"""One page on a run, with tables beside it."""
