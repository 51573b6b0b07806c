"""Ramp forecasts (Ferreira et al., 2013)."""
