"""Stand-ins for hardware. They reach the service only through LSL."""
