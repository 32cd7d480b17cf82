"""Houses with heat stores, planned by the hour under uncertain prices."""
