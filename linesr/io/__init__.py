"""Read microscope stacks with their calibration, one plane at a time."""

from linesr.io._open import open_stack
from linesr.io._stack import Stack

__all__ = ["Stack", "open_stack"]
