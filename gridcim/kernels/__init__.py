"""Compiled arithmetic on plain arrays. Nothing here knows xarray, dask or a file format."""
