"""Private torch APIs, the differences between releases, and the mode that torch is in."""
