"""gridcim beside its peers, on the same input in one run. Start with ``make bench``."""
