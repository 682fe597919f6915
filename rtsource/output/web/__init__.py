"""REST, websockets and the viewer's files."""
