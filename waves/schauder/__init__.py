"""Upper and lower solutions, and the monotone iteration between them."""
