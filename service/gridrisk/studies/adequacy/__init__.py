"""Generation adequacy: all supply against all load, as if on a copper plate."""
