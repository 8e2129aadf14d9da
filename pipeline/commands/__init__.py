"""The subcommands. Each module has `main(arguments) -> exit status`, and is imported only when it runs."""
