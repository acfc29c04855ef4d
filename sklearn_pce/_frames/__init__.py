"""Turn users' data frames and arrays into numbers, with errors that name the cause."""
