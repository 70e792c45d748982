"""Process folders of image files."""
