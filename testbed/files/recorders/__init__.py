"""The binary formats of recorders and numerical programs."""
