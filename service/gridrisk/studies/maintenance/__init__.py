"""Maintenance scheduling (Oh et al., section 4.2.2)."""
