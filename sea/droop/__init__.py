"""Frequency response from on/off loads of any kind."""
