"""What people see of a function: its chambers, and its text in each notation."""
