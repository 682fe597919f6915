"""Follows the head in an MEG helmet, and maps the samples to the place for which the lead field was made."""
