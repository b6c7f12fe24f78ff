"""All models are solved through this package."""
