"""Models that were pickled with a `LearnableQShift` may name this module, so it stays."""

from ..nn import LearnableQShift

__all__ = ["LearnableQShift"]
