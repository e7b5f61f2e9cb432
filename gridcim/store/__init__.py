"""Zarr stores that are replaced or extended whole, and remember what has been finished."""
