"""Files that describe a channel: frequency responses and tissues."""
