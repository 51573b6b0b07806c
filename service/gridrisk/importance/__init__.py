"""The one way to build, mix and check an importance-sampling proposal, for states, years and outlooks."""
