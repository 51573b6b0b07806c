"""Loss of load over Markov scenarios (Hong et al., 2021)."""
