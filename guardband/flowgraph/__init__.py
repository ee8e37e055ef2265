"""What runs inside GNU Radio. `guardband gnuradio DIR` copies it out.

These files run under GNU Radio's Python (3.10 or later), and import nothing of guardband.
"""
