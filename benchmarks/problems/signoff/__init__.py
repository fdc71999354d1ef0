"""Sign-off: limits that must hold at every corner, and the least cost that meets them."""
