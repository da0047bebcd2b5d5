"""The figures of docs/authentication.md."""

from galleries import several_days, thresholds, update_risk
from live import speed, streams

__all__ = ["several_days", "speed", "streams", "thresholds", "update_risk"]
