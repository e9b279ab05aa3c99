"""The manual, installed as `calibapp_manual` so that the window can show it."""
