"""The windows over the clean samples, and their loaded inverses."""
