"""The firm capacity that a resource is equivalent to."""
