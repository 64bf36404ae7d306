"""The spectrum of a wave in a weighted space."""
