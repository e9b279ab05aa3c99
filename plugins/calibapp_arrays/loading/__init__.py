"""From files to takes of one array, and the array as the user set it up."""
