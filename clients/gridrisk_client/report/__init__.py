"""Results as pages with pictures."""
