"""The circuit models that turn a body and its electrodes into a response."""
