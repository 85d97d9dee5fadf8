import shutil


def furnish(desk):
    for part, files in {"old": range(13), "new": range(13, 37)}.items():
        (desk.data.folder / part).mkdir()
        for n in files:
            shutil.copy(desk.data.folder / f"odim/{n}.h5", desk.data.folder / part)
