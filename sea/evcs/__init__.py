"""Car chargers, by a day-ahead baseline and an MPC."""
