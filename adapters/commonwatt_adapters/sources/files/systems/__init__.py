"""These modules read published test systems as cases of the coupon market with fixed demand."""
