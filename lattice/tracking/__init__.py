"""What is measured during a run: fronts, arrival times, and sums that should fall."""
