"""The named filters, as tuples of columns."""

from ..compat.dtcwt.coeffs import biort, qshift

__all__ = ["biort", "qshift"]
