"""The checks of `guardband doctor`. None of them joins the testbed or transmits a signal."""
