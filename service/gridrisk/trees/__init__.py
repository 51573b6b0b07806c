"""Builds and reduces scenario trees (Lowery and O'Malley, 2013)."""
