"""Curved filaments: lines on patches, linked and then fitted jointly as curves."""
