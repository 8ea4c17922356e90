"""What every kernel needs: the choice of a backend, the C++ module, Triton, and constants."""


class Declined(Exception):
    """Raised by a kernel that cannot take a call, before any launch. The reference runs instead."""
