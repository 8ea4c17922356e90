"""Internal: batch feature extraction, behind `extract_features` and `load_features`."""
