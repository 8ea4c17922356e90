"""What every kernel needs: the choice of a backend, the C++ module, Triton, and the cache."""


class Declined(Exception):
    """A kernel cannot take this call, and has launched nothing. The reference then takes it."""
