"""Healthy, marginal and at-risk states (Wangdee, Billinton and Li, 2013)."""
