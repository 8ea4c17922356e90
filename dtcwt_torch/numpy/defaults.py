"""The filters that every transform has unless it is given others."""

__all__ = ["DEFAULT_BIORT", "DEFAULT_QSHIFT"]

DEFAULT_BIORT, DEFAULT_QSHIFT = "near_sym_a", "qshift_a"
