# The part of the rain that fell in convective pixels, from the volumes of one radar or several.
#   reproc run convective-share.yaml --set inputs.radar.archive=/path/to/volumes
name: convective-share
inputs:
  radar: {archive: /data/odim}
steps:
  classes: {use: classify_convection, input: radar}
  lowest: {use: ppi, input: radar}
  rain: {use: rain_rate, input: lowest}
  share: {use: climatology, input: rain, classes: classes, statistics: [convective_share, total], accept: 0.8}
  # Add `by: month` or `by: hour` for its annual or diurnal cycle.
outputs:
  share: [zarr, netcdf]
