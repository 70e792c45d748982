"""Frequencies of a sum of complex exponentials, off the grid."""

from linesr.spectral._estimate import Spectrum, estimate_spectrum
from linesr.spectral._multirate import estimate_multirate

__all__ = ["Spectrum", "estimate_multirate", "estimate_spectrum"]
