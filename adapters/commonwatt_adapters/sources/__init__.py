"""Each source turns what it hears or reads into inputs."""
