"""Bodies: their sizes, their tissues, and the contact impedance of a pad."""
