"""Read users' files: text in any usual encoding, YAML, and tables as spreadsheets save them."""
