"""The figures of docs/results.md."""

from experiments import *  # noqa: F403
from recognition import *  # noqa: F403
