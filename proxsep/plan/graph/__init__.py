"""A spec at one sample rate, as a graph in which every value has a type."""
