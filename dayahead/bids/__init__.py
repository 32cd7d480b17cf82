"""Day-ahead bids from customers' contracts, within the limits of their feeder."""
