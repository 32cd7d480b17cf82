"""The cheapest way to meet a DSO's request with household appliances."""
