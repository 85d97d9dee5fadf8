# How well does each method restore 1-km hourly sums from cells of 2 to 32 km?
# This repeats IMGW's validation of the cascade (dynamic), with spline as a fourth method.
name: downscale-validation
inputs:
  radar: {archive: /data/odim, quantity: DBZH}
sweep:
  factor: [2, 4, 8, 16, 32]
  method: [dynamic, linear, decomposition, spline]
steps:
  hourly: {use: accumulate, input: radar, window: 1h, accept: 0.95}
  coarse: {use: upscale, input: hourly, factor: $factor}
  fine: {use: downscale, input: coarse, factor: $factor, method: $method}
  scores: {use: verify, input: fine, reference: hourly, metrics: [rmse, mae, r, bias]}
outputs:
  hourly: [zarr, odim]
  scores: [csv]
