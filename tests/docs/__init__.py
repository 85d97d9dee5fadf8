"""What the examples of the manual take for granted, in a module for each page that needs one.

`docs/own-steps.md` has `own_steps.py`. Its function `furnish(desk)` is called in the empty folder
in which the page's examples will run, and puts their files there.
"""
