"""N-1 security on a DC network (the book, chapter 5): checking a schedule, and finding the cheapest."""
