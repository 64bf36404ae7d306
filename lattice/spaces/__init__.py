"""The sites that a model lives on: chains, gridded lines and graphs."""
