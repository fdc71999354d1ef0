"""A campaign whose limits must hold at several corners, each a run of its own."""
