# yaml-language-server: $schema=campaign.schema.json
# From composites to a cleaned, gauge-adjusted record with its totals, extremes and scores.
#   reproc run climate-record.yaml --set inputs.radar.archive=/path/to/composites \
#     --set inputs.gauges.stations=/path/to/gauges.csv
# Each cleaning step can do harm. The manual's page on climate records says when.
name: climate-record
inputs:
  radar: {archive: /data/odim}
  gauges: {stations: /data/gauges.csv}  # hourly or shorter; other tables than ours need keys
sweep:
  duration: [1h, 24h]
steps:
  # The first pass. With snapshots every 10 or 15 minutes, consider `advect` after the filter.
  filtered: {use: remove_clutter, input: radar}
  first_hours: {use: accumulate, input: filtered, window: 1h, accept: 0.83}
  first_totals: {use: climatology, input: first_hours, by: year, statistics: [total], accept: 0.25}
  mask: {use: clutter_mask, input: first_totals}

  # The second pass starts from the stored hours, each with the mask of its own year.
  masked: {use: remove_clutter, input: first_hours, mask: mask, gabella: false}
  hourly: {use: adjust, input: masked, gauges: gauges}
  daily: {use: accumulate, input: hourly, window: 1d, accept: 0.83}
  annual: {use: accumulate, input: daily, window: year, accept: 0.83}

  # Gaps are not filled, so no maximum is an estimate.
  moving: {use: accumulate, input: hourly, window: $duration, every: 1h, accept: 0.83, fill_gaps: false}
  maxima: {use: climatology, input: moving, by: year, statistics: [maximum], accept: 0.83}
  levels: {use: return_levels, input: maxima, periods: [2, 10, 50], shape: pooled, accept: 0.83}

  left_out: {use: cross_validate, input: masked, gauges: gauges}
  scores: {use: verify, input: left_out, reference: gauges, baseline: masked, metrics: [rmse, mae, r, bias]}
outputs:
  hourly: [zarr]
  daily: [zarr, netcdf]
  annual: [netcdf]
  mask: [netcdf]
  maxima: [netcdf]
  levels: [netcdf]
  scores: [csv]
