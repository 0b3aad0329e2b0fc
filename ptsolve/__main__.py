import sys

from ptsolve.cli.main import main

sys.exit(main())
