"""Work out what each file is for, and build its dataset. The command line and `read_datasets` share all of it."""
