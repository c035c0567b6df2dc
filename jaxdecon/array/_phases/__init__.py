"""Later arrivals that all sensors share: echoes of the source, ripple firing, and a depth."""
