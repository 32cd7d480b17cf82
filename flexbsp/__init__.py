"""flexbsp: a runtime for balancing service providers."""
