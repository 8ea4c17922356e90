"""The named filters, as tuples of column vectors."""

from ..compat.dtcwt.coeffs import biort, qshift

__all__ = ["biort", "qshift"]
