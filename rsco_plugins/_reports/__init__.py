"""What a user reads of a fit: its summary, and the report of its distrusted rows."""
