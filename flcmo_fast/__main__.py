"""python -m flcmo_fast"""

import sys

from flcmo_fast.cli import main

sys.exit(main())
