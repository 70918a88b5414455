"""The command `decode`: it reads a run, checks it, and makes a call for each sample."""
