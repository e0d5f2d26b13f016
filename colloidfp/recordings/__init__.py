"""From positions to transports, free epochs and arrivals."""
