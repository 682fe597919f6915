"""Work on files: imaging, batches, fits and exports."""
