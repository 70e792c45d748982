"""Test images with known truth."""

from linesr.simulate._draw import draw_filaments, draw_lines

__all__ = ["draw_filaments", "draw_lines"]
