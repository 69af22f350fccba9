"""Files to problems, and back."""
