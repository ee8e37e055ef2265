"""The radio plugin interface, and the radios that ship with guardband."""
