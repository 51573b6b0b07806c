"""The DC network: islands, bridges and flow PTDFs."""
