"""Traveling waves by Newton iteration on an adaptive grid, and the selection of the minimal speed."""
