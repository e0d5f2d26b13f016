"""The models, their matched controls, the sweep runner and the virtual lab."""
