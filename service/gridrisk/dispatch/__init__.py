"""N-1 security on a DC network (Vrakopoulou et al., 2013): broken limits, and the cheapest set points."""
