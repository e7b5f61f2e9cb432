"""Files that describe the clear sky: CAMS McClear, MERRA-2, and users' own tables and cubes."""
