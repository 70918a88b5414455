"""The readers of files as people save them, and writers whose files are never seen half done."""
