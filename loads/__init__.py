"""Simulated fleets, each device with its own controller."""
