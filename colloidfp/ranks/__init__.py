"""From arrivals to rank curves, optimal rates, predictions and comparisons."""
