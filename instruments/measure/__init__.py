"""Measurements on a bench: wiring checks, soundings and calibration."""
