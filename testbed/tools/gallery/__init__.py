"""Galleries: enrol people from single recordings, and verify or identify them later."""
