"""Internal: what every transform shares. `base.py` is the place to start."""
