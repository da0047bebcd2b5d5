"""Keys from ECG."""

from ..legacy.lattice import FirstLattice
from .iomba import Assessment, Iomba
from .lattice import Lattice
from .protocol import KeyScheme

KEY_SCHEMES: dict[str, KeyScheme] = {
    "lattice": Lattice(),
    "lattice-1": FirstLattice(),
    "iomba": Iomba(),
    "na-iomba": Iomba(assessment=Assessment()),
}
