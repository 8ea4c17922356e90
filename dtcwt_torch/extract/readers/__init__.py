"""One module for each kind of input. `base.py` says what they offer."""
