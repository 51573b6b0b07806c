"""Decisions from the indices: what a plant is worth, and how much must be built."""
