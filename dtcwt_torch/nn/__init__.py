"""The layers. Each can also be imported straight from `dtcwt_torch`."""

from ._continuous import CWT1d
from ._convolution import BandConv
from ._denoiser import WaveletDenoiser2d
from ._dwt import (
    DWT1d,
    DWT2d,
    DWT3d,
    IDWT1d,
    IDWT2d,
    IDWT3d,
    IUndecimatedDWT1d,
    IUndecimatedDWT2d,
    IUndecimatedDWT3d,
    UndecimatedDWT1d,
    UndecimatedDWT2d,
    UndecimatedDWT3d,
)
from ._features import Scattering1d, Scattering2d, Scattering3d, SubbandEnergy
from ._fourier import (
    FourierDTCWT1d,
    FourierDTCWT2d,
    FourierDTCWT3d,
    IFourierDTCWT1d,
    IFourierDTCWT2d,
    IFourierDTCWT3d,
)
from ._histogram import BandHistogram1d
from ._kingsbury import DTCWT1d, DTCWT2d, DTCWT3d, IDTCWT1d, IDTCWT2d, IDTCWT3d
from ._learnable import LearnableQShift
from ._loss import WaveletLoss
from ._mixing import BandGain, ChannelMix
from ._orthoconjugate import (
    IOrthoconjugate1d,
    IOrthoconjugate2d,
    Orthoconjugate1d,
    Orthoconjugate2d,
)
from ._packet import (
    IPacketDTCWT1d,
    IPacketDTCWT2d,
    IPacketDTCWT3d,
    PacketDTCWT1d,
    PacketDTCWT2d,
    PacketDTCWT3d,
)
from ._packet_tree import WaveletPacket1d, WaveletPacket2d
from ._resampling import (
    WaveletDown1d,
    WaveletDown2d,
    WaveletDown3d,
    WaveletUp1d,
    WaveletUp2d,
    WaveletUp3d,
)
from ._shrinkage import BivariateShrinkage, SoftThreshold
from ._similarity import CWSSIM
from ._thresholds import BandThreshold
from ._undecimated import (
    IUndecimatedDTCWT1d,
    IUndecimatedDTCWT2d,
    IUndecimatedDTCWT3d,
    UndecimatedDTCWT1d,
    UndecimatedDTCWT2d,
    UndecimatedDTCWT3d,
)

__all__ = [
    "CWSSIM",
    "BandConv",
    "BandGain",
    "BandHistogram1d",
    "BandThreshold",
    "BivariateShrinkage",
    "CWT1d",
    "ChannelMix",
    "DTCWT1d",
    "DTCWT2d",
    "DTCWT3d",
    "DWT1d",
    "DWT2d",
    "DWT3d",
    "FourierDTCWT1d",
    "FourierDTCWT2d",
    "FourierDTCWT3d",
    "IDTCWT1d",
    "IDTCWT2d",
    "IDTCWT3d",
    "IDWT1d",
    "IDWT2d",
    "IDWT3d",
    "IFourierDTCWT1d",
    "IFourierDTCWT2d",
    "IFourierDTCWT3d",
    "IOrthoconjugate1d",
    "IOrthoconjugate2d",
    "IPacketDTCWT1d",
    "IPacketDTCWT2d",
    "IPacketDTCWT3d",
    "IUndecimatedDTCWT1d",
    "IUndecimatedDTCWT2d",
    "IUndecimatedDTCWT3d",
    "IUndecimatedDWT1d",
    "IUndecimatedDWT2d",
    "IUndecimatedDWT3d",
    "LearnableQShift",
    "Orthoconjugate1d",
    "Orthoconjugate2d",
    "PacketDTCWT1d",
    "PacketDTCWT2d",
    "PacketDTCWT3d",
    "Scattering1d",
    "Scattering2d",
    "Scattering3d",
    "SoftThreshold",
    "SubbandEnergy",
    "UndecimatedDTCWT1d",
    "UndecimatedDTCWT2d",
    "UndecimatedDTCWT3d",
    "UndecimatedDWT1d",
    "UndecimatedDWT2d",
    "UndecimatedDWT3d",
    "WaveletDenoiser2d",
    "WaveletDown1d",
    "WaveletDown2d",
    "WaveletDown3d",
    "WaveletLoss",
    "WaveletPacket1d",
    "WaveletPacket2d",
    "WaveletUp1d",
    "WaveletUp2d",
    "WaveletUp3d",
]
