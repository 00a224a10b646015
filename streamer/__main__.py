"""`python -m streamer` is the `myostream` command."""

from streamer.cli.main import main

main()
