"""Process folders of image files, on this computer or on a Dask cluster."""

from linesr.batch._process import process_files

__all__ = ["process_files"]
