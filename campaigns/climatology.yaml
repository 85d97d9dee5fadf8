# A precipitation climatology: totals, exceedances, annual maxima and the cycles.
#   reproc run climatology.yaml --set inputs.radar.archive=/path/to/composites
# A period that is less than `accept` complete is nodata; its availability map says by how much.
name: climatology
inputs:
  radar: {archive: /data/odim}
sweep:
  duration: [1h, 3h, 6h, 12h, 24h, 48h, 72h]
steps:
  hourly: {use: accumulate, input: radar, window: 1h, accept: 0.83}
  daily: {use: accumulate, input: hourly, window: 1d, accept: 0.83}
  monthly: {use: accumulate, input: daily, window: month, accept: 0.83}
  annual: {use: accumulate, input: daily, window: year, accept: 0.83}

  # Days with at least 1, 10 and 20 mm, and the daily sums that 5 % and 1 % of days exceed.
  exceedances:
    use: climatology
    input: daily
    by: year
    statistics: [count, frequency, quantiles]
    thresholds: [1, 10, 20]
    quantiles: [0.95, 0.99]
    accept: 0.83

  # The input of extreme-value studies. Gaps are not filled, so no maximum is an estimate.
  moving: {use: accumulate, input: hourly, window: $duration, every: 1h, accept: 0.83, fill_gaps: false}
  annual_maxima: {use: climatology, input: moving, by: year, statistics: [maximum], accept: 0.83}

  diurnal_cycle: {use: climatology, input: hourly, by: hour, statistics: [mean, wet_fraction], accept: 0.83}
  annual_cycle: {use: climatology, input: daily, by: month, statistics: [mean, wet_fraction], accept: 0.83}
outputs:
  daily: [zarr, netcdf]
  monthly: [netcdf]
  annual: [netcdf]
  exceedances: [netcdf]
  annual_maxima: [netcdf]
  diurnal_cycle: [netcdf]
  annual_cycle: [netcdf]
