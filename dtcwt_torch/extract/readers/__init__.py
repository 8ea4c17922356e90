"""Readers, with one module for each kind of input. `base.py` defines their interface."""
