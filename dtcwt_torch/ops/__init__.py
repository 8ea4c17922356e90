"""Internal: filter-bank stages and their adjoints, on each backend."""
