from pathlib import Path


def furnish(desk):
    Path("despeckle.py").write_text(desk.first_block("python"))
