"""Contingency analysis as a control room does it, and the redispatch that makes a schedule secure.

Start at `analysis.py`. It takes a `Plan`, balances each step, and sends blocks of steps and contingencies to
the kernels of `dc.py` or `ac.py`. Both use `islands.py` and `response.py` to find what runs after a
contingency, and `watch.py` to hold the flows to their limits. `verdict.py` judges what they find.

For a fix, start at `fixing.py`. It turns violations into the linear limits of `cuts.py`, for the program of
`redispatch.py`.
"""
