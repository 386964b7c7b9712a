"""The training of hpss-learned."""
