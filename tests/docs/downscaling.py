import reproc


def furnish(desk):
    reproc.write_odim(desk.data.hourly.isel(time=[1]), "hourly.h5")
