"""What a call takes from the machine and the process that host it."""
