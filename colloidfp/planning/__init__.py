"""Spending microscope time: which rates to record, and the campaign that records them."""
