"""Results from their folders: for each reporter, a module whose `restore` undoes it."""
