"""Each output follows the journal of records from a cursor."""
