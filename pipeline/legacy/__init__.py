"""What only the files of an earlier release need."""

# The tables and these modules import each other. With the tables loaded first, a worker can import either side.
from .. import keys  # noqa: F401
