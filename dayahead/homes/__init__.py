"""A home's day with guaranteed reserves: the LU-DAP problem of Conte and others."""
