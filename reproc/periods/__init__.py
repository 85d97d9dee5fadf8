"""Windows, calendar groups and the ends of a record: which period a frame belongs to."""
