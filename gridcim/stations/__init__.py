"""Ground stations: quality control, calibration and validation."""
