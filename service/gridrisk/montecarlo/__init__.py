"""What every sampled study shares: random streams, outage draws, tallies and the driver."""
