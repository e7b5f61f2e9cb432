"""Solar irradiance maps from geostationary satellite scenes."""
