"""New expansions from old: with inputs held, under other laws, and added up."""
