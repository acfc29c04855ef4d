"""New expansions from old: with inputs held, under other distributions, and added up."""
