"""The DC network: islands, bridges and flow sensitivities."""
