"""The `fdsic` command: one thin module for each subcommand."""
