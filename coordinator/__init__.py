"""Admission, planning, tuning and offers. Knows no kind of load."""
