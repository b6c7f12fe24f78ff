"""What `compare` shows of a study: tables, plots and the report that holds both."""
