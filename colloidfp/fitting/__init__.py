"""Interactions measured from the frame-to-frame steps, and the model that they give."""
