"""What `solver` can mean: one folder for each."""
