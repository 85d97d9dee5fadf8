from pathlib import Path

import numpy as np

import reproc


def furnish(desk):
    Path("volume.h5").symlink_to(desk.data.folder / "volumes/0.h5")
    columns = reproc.column_products(reproc.open_odim("volume.h5")).compute()
    for name, quantity in {"max": "DBZH", "vil": "VIL", "etop": "HGHT"}.items():
        reproc.write_odim(columns[[quantity]], f"{name}.h5")
    reproc.write_odim(np.floor(columns[["VIL"]]).rename(VIL="CG"), "strikes.h5")
    reproc.write_netcdf(columns[["VIL"]].rename(VIL="cape"), desk.data.folder / "model.nc")
