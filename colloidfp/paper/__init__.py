"""The figures and tables of the paper, each with its computed values beside the published ones."""
