"""Comparison of two results: ratios rank by rank, one overall test, and a verdict in words."""
