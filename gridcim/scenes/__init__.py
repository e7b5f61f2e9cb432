"""From scene files to a lazy cube of reflectance factors."""
