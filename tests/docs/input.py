from pathlib import Path


def furnish(desk):
    Path("composite.h5").symlink_to(desk.data.folder / "odim/0.h5")
