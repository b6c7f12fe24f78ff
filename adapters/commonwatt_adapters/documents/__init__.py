"""Text, YAML and JSON are read here, with errors that name their place."""
