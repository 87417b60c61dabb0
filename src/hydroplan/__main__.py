"""`python -m hydroplan`"""

import sys

from hydroplan.cli import main

if __name__ == "__main__":
    sys.exit(main())
