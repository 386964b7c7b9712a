"""What every layer may use: units, threads, and the small records of a result."""
