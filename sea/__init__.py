"""The specialised energy aggregators, one per kind of load."""
