"""`guardband run`: any program, for as long as its reservation holds and no longer."""
