"""Problem types, options, statuses, results and errors."""
