"""Stand-ins for real devices that speak their wire protocols, quirks included, and share no code with the drivers."""
