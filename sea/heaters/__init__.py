"""Thermostat-heated houses: chosen by temperature, with frequency thresholds on top."""
