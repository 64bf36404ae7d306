"""The jobs of the benchmark, each with the product and its peers."""
