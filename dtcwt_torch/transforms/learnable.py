"""An alias that lets pickled models find `LearnableQShift` under this module's name."""

from ..nn import LearnableQShift

__all__ = ["LearnableQShift"]
