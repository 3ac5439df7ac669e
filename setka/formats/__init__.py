"""The readers and writers of files, with a module or a package for each format. `registry` lists them all."""
