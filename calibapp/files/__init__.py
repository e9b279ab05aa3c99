"""Reading files from outside safely, and writing them so that nothing is lost."""
