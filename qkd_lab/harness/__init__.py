"""Ways to run Alice and Bob together."""
