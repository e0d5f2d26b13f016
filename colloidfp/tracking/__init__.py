"""From frames to tracks.

`movies` runs the steps: `scene` learns the particles' looks and the background from some frames, `following` fits
all particles in each frame, in `stretches` of the movie side by side, and `selection` makes N tracks of the pieces.
"""
