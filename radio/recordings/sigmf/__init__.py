"""SigMF, as a pair of files or an archive of one pair."""
