"""Running backends and methods side by side."""
