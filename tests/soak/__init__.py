"""A long run of checked traffic through ring changes and faults. scripts/soak starts it."""
