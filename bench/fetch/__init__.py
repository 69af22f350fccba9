"""Getting the test problems from their public sources."""
