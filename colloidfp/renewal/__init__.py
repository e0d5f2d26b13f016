"""Rank curves at any reset rate from the free epochs of global resetting, with no model of the motion."""
