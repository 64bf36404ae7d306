"""One measurement over a grid of parameters, in parallel and resumable."""
