"""``python -m zclust`` is the ``zclust`` command."""

import sys

from zclust.cli import main

if __name__ == "__main__":
    sys.exit(main())
