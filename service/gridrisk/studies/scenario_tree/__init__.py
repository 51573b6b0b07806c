"""Scenario trees (Lowery and O'Malley, 2013)."""
