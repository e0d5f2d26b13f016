"""What the experiment is made of: the reset clock, the traps, the target and the camera."""
