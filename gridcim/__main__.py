"""``python -m gridcim``."""

from gridcim.cli import main

if __name__ == "__main__":
    main()
