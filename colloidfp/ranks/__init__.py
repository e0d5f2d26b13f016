"""From arrivals to rank curves and their optimal rates."""
