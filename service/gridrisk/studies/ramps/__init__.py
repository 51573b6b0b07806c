"""Ramp forecasts (the book, chapter 3)."""
