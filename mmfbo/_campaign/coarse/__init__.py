"""A coarse model: its runs, its correction by the fine runs, and the guide that uses both."""
