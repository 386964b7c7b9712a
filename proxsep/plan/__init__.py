"""From a checked spec and audio to a solved problem, literally or by the fast rewrites."""
