"""Running a method: limits, the log, the best point, and the checks behind every claim."""
