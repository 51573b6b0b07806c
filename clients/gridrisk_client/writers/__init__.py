"""Writers of cases and results."""
