"""`python -m app.server ARGS` is `gramian ARGS`."""

from app.cli import main

raise SystemExit(main())
