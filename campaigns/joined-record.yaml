# One climatology of two archives: rain rates on an older grid, and reflectivity on a finer one.
#   reproc run joined-record.yaml --set inputs.old.archive=/path/to/2km --set inputs.new.archive=/path/to/1km
name: joined-record
inputs:
  old: {archive: /data/2km, quantity: RATE}
  new: {archive: /data/1km, quantity: DBZH}
steps:
  # Each archive is summed on its own grid, so that rain is averaged, and not reflectivity.
  old_hourly: {use: accumulate, input: old, window: 1h}
  new_hourly: {use: accumulate, input: new, window: 1h}
  new_coarse: {use: regrid, input: new_hourly, like: old}
  # Where both have an hour, the later in the list counts.
  hourly: {use: join, input: [old_hourly, new_coarse]}
  climate: {use: climatology, input: hourly, statistics: [total, mean, maximum], accept: 0.83}
outputs:
  hourly: [zarr]
  climate: [netcdf]
