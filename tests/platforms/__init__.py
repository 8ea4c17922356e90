"""Tests of the C++ kernels as they are built for other systems: `make test-platforms`."""
