"""The layers. Each is also at the top of the package."""

from ._fourier import FourierDTCWT1d, FourierDTCWT2d, IFourierDTCWT1d, IFourierDTCWT2d
from ._kingsbury import DTCWT1d, DTCWT2d, DTCWT3d, IDTCWT1d, IDTCWT2d, IDTCWT3d
from ._orthoconjugate import (
    IOrthoconjugate1d,
    IOrthoconjugate2d,
    Orthoconjugate1d,
    Orthoconjugate2d,
)
from ._packet import IPacketDTCWT1d, IPacketDTCWT2d, PacketDTCWT1d, PacketDTCWT2d

__all__ = [
    "DTCWT1d",
    "DTCWT2d",
    "DTCWT3d",
    "FourierDTCWT1d",
    "FourierDTCWT2d",
    "IDTCWT1d",
    "IDTCWT2d",
    "IDTCWT3d",
    "IFourierDTCWT1d",
    "IFourierDTCWT2d",
    "IOrthoconjugate1d",
    "IOrthoconjugate2d",
    "IPacketDTCWT1d",
    "IPacketDTCWT2d",
    "Orthoconjugate1d",
    "Orthoconjugate2d",
    "PacketDTCWT1d",
    "PacketDTCWT2d",
]
