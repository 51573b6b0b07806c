"""The studies. Each checks its request, then runs as a generator of progress that ends in a result."""
