from pathlib import Path


def furnish(desk):
    Path("volume.h5").symlink_to(desk.data.folder / "volumes/0.h5")
    Path("radvol.xml").write_text(desk.first_block("xml"))
