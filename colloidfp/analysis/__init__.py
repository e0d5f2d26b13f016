"""From measured recordings to everything that an analysis finds."""
