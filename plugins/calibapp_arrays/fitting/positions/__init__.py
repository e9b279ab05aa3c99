"""The sensors' positions, as the times of arrival show them."""
