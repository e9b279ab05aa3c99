"""Writes corrected recordings: waveforms through FIR filters, snapshots by multiplication."""
