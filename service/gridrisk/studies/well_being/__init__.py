"""Healthy, marginal and at-risk states (the book, chapter 6)."""
