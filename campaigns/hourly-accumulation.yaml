# yaml-language-server: $schema=campaign.schema.json
# Hourly rainfall from a folder of composites.
#   reproc run hourly-accumulation.yaml --set inputs.radar.archive=/path/to/composites
name: hourly-accumulation
inputs:
  radar: {archive: /data/odim, quantity: DBZH}  # or TH, RATE or ACRR
# period: {start: 2024-11-26, end: 2024-11-27}
steps:
  # A pixel is nodata unless 95 % of the hour's images saw it.
  hourly: {use: accumulate, input: radar, window: 1h, accept: 0.95}
outputs:
  hourly: [zarr, odim]  # also: netcdf
