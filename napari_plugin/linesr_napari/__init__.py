"""The napari plugin of linesr."""
