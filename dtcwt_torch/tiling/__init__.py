"""Runs a model on parts of a signal, and joins the results: `tiled` and `Stream`."""
