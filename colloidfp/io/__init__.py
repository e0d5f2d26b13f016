"""File formats: movies, track tables, reset logs and results."""
