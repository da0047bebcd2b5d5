"""Measured channels: Touchstone files, gains without impedances, and fitting a model to them."""
