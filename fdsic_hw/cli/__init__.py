"""The `fdsic` command: a thin function for each subcommand."""
