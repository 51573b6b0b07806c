"""Turns a System message into a checked, immutable system."""
