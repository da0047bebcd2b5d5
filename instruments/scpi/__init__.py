"""A generator and a scope that speak SCPI: the dialogue, its transports, and the pair as one device."""
