"""Strands in a one-dimensional intensity profile."""
