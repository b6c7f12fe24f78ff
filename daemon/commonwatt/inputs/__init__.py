"""What may arrive from outside is validated here, whatever carried it."""
