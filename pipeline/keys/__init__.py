"""Biometric key schemes, which turn ECG into bits that public helper data helps to reproduce."""

from ..identifiers.embedding import Embedder
from ..legacy.lattice import FirstLattice
from ..legacy.tables import MethodTable
from .iomba import Assessment, Iomba
from .lattice import Lattice
from .protocol import KeyScheme

KEY_SCHEMES: MethodTable[KeyScheme] = MethodTable(
    {
        "lattice": Lattice(embedder=Embedder()),
        "lattice-1": FirstLattice(),
        "iomba": Iomba(),
        "na-iomba": Iomba(assessment=Assessment()),
    }
)
