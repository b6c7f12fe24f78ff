"""These modules read the files that users bring: readings, prices, spreadsheets, cases and test systems."""
