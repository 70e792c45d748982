"""Straight lines: sliding Frank-Wolfe, the maximum-likelihood polish and the public functions."""
