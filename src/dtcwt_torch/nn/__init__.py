"""The layers. Each is also at the top of the package."""

from ._kingsbury import DTCWT1d, DTCWT2d, DTCWT3d, IDTCWT1d, IDTCWT2d, IDTCWT3d

__all__ = ["DTCWT1d", "DTCWT2d", "DTCWT3d", "IDTCWT1d", "IDTCWT2d", "IDTCWT3d"]
