"""Random wind and sun: power curves, ARMA speeds, chains of forecast errors, and farms' output."""
