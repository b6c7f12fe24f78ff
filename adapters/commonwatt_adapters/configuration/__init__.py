"""These models declare the configuration file."""
