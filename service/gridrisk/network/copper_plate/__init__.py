"""The system with all buses as one."""
