"""Continuous authentication: beats as they come, and the evidence that they are one person's."""
