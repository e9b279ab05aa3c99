"""What every stage uses: the nodes' consensus, their overlaps, the gauge and the fit's record."""
