"""Frequencies of a sum of complex exponentials, off the grid."""
