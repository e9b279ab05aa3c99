"""The window's steps, one page each."""
