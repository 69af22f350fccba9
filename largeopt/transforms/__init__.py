"""Problem to problem, with an undo."""
