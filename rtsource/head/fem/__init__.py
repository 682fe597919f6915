"""EEG lead fields by finite elements (Sillekens 2008, chapter 3): a mesh, a transfer matrix, and Venant's sources."""
