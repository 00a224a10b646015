"""The command line. A command imports what is heavy inside its function, so that `--help` is quick."""
