"""Sixteen systems of interacting colloids, stepped side by side in float32 vectors, each on its own clock."""
