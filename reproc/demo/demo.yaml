# The campaign of `reproc demo`. Its data are SYNTHETIC: no radar observed them.
# Edit it and run `reproc demo` again, or `reproc run demo.yaml --out out` in this folder.
# Only what your edit changes is computed again.
name: demo on synthetic data
inputs:
  radar: {archive: synthetic-archive/composites, quantity: DBZH}
  volumes: {archive: synthetic-archive/volumes, quantity: DBZH}
  gauges: {stations: synthetic-archive/gauges.csv}
sweep:
  factor: [2, 4, 8, 16]
  method: [dynamic, linear, decomposition, spline]
steps:
  # Hourly rainfall. One file is missing, and 11 of 12 are enough for `accept`.
  hourly: {use: accumulate, input: radar, window: 1h, accept: 0.9}

  # How well does each method restore those sums from cells of 2 to 16 km?
  coarse: {use: upscale, input: hourly, factor: $factor}
  fine: {use: downscale, input: coarse, factor: $factor, method: $method}
  scores: {use: verify, input: fine, reference: hourly, metrics: [rmse, mae, r, bias]}

  # The gauges catch more than the radar sees. Each is left out of its own estimate for the report.
  adjusted: {use: adjust, input: hourly, gauges: gauges}
  left_out: {use: cross_validate, input: hourly, gauges: gauges}

  # A reanalysis from the volumes of three radars.
  corrected: {use: correct_attenuation, input: volumes}
  lowest: {use: ppi, input: corrected, grid: radar}
  mosaic: {use: composite, input: lowest}
  reanalysis: {use: accumulate, input: mosaic, window: 1h}

  columns: {use: column_products, input: corrected, grid: radar}
  tops: {use: composite, input: columns, method: maximum}
  convection: {use: classify_convection, input: tops}
outputs:
  hourly: [zarr, odim, netcdf]
  scores: [csv]
  adjusted: [zarr]
  left_out: [csv]
  reanalysis: [zarr, odim]
  convection: [zarr, odim]
