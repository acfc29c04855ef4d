"""From the tables that users bring to arrays of numbers, with errors that name the cause."""
