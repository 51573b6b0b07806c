"""Contingency analysis of a schedule, and the nearest secure one."""
