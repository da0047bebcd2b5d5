"""Samples into bursts, through a medium, and back into samples."""
