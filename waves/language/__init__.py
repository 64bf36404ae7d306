"""The model language: from text to an expression graph."""
