"""The `glucast` command: arguments and messages. Each command imports the package that does its work when it runs."""
