"""`python -m shorefield.engine.cli`, for where the command is not on the path."""

from .main import main

raise SystemExit(main())
