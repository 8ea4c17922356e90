"""What every kernel needs: the choice of a backend, the C++ module, Triton, and the cache."""
