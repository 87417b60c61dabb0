"""`python -m hydroplan`"""

import sys

from hydroplan.cli import script

if __name__ == "__main__":
    sys.exit(script())
