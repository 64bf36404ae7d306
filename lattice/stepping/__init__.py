"""Error-controlled time stepping on any space."""
