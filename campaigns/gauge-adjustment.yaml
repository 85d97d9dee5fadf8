# yaml-language-server: $schema=campaign.schema.json
# Hourly sums adjusted to rain gauges, and five methods scored at gauges that they did not see.
#   reproc run gauge-adjustment.yaml --set inputs.radar.archive=/path/to/composites \
#     --set inputs.gauges.stations=/path/to/gauges.csv
name: gauge-adjustment
inputs:
  radar: {archive: /data/odim}
  gauges: {stations: /data/gauges.csv}  # station, lon, lat, end, hours, mm; other tables need keys
sweep:
  method: [mean_field, additive, kriged, ked, scaled]
steps:
  # The hours must end when the gauges' do. For hours that end at :50, add start_hour: "00:50".
  hourly: {use: accumulate, input: radar, window: 1h}
  adjusted: {use: adjust, input: hourly, gauges: gauges}

  raw_scores: {use: verify, input: hourly, reference: gauges, metrics: [rmse, mae, r, bias]}
  left_out: {use: cross_validate, input: hourly, gauges: gauges, method: $method}
  scores: {use: verify, input: left_out, reference: gauges, metrics: [rmse, mae, r, bias]}
outputs:
  adjusted: [zarr, odim]
  raw_scores: [csv]
  scores: [csv]
