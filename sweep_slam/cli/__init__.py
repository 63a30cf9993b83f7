"""The `sweep-slam` command. Each module imports its heavy parts late, so that help is instant."""
