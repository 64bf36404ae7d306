"""What the linearization at a constant state says: growth rates, tail exponents, spreading speeds."""
