# Scores hourly sums from reflectivity against another product's hourly sums, on that one's grid.
name: verify-against-reference
inputs:
  radar: {archive: /data/odim, quantity: DBZH}
  # For CF NetCDF or zarr, write instead: {dataset: /data/reference.nc, quantity: ACRR}
  reference: {archive: /data/reference, quantity: ACRR}
steps:
  hourly: {use: accumulate, input: radar, window: 1h, accept: 0.95}
  regridded: {use: regrid, input: hourly, like: reference, method: conservative}
  scores:
    use: verify
    input: regridded
    reference: reference
    thresholds: [0.1, 1, 5]  # mm; an event is a sum at or above one
    scales: [1, 5, 25]       # pixels of the reference, for the fractions skill score
  diurnal: {use: verify, input: regridded, reference: reference, by: hour}
  maps: {use: verify, input: regridded, reference: reference, metrics: [mae, bias], by: pixel}
outputs:
  scores: [csv]
  diurnal: [csv]
  maps: [zarr]
