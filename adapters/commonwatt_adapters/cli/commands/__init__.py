"""These modules declare the commands and their flags, and `cli.app` lists them.

A command imports its work only when it runs, so that `--help` answers at once. Its docstring is its help.
"""
