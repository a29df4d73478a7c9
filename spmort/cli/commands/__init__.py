"""The subcommands of `spmort`. Each is a module with `add_arguments` and `run`; `questions` serves `table`."""
