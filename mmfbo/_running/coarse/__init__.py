"""Running a coarse model, and steering the loop by it."""
