"""`python -m dualwire` is the `dualwire` command."""

from dualwire.cli.main import main

main()
