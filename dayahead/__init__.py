"""Day-ahead planners, as plain functions: data in, plan out."""
