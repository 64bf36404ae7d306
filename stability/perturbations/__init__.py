"""Perturbing a wave, stepping the perturbation in time, and measuring its decay."""
