"""The least load curtailment of one state of a DC network."""
