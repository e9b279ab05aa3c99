"""Small recordings simulated by `calibapp simulate`, installed as `calibapp_samples`."""
