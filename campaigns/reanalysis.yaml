# yaml-language-server: $schema=campaign.schema.json
# From the raw volumes of one radar or several to hourly rain and convective echo, on one map.
#   reproc run reanalysis.yaml --set inputs.radar.archive=/path/to/volumes
name: reanalysis
inputs:
  radar: {archive: /data/odim, quantity: DBZH}  # or TH
steps:
  # Take this step out if the radars' own processing has removed the clutter already.
  clean: {use: remove_clutter, input: radar}

  # A radar that states no wavelength is reported and left out. To keep it, add `wavelength: 5.3`
  # (cm, for all radars), or `params: radvol.xml` with ATT_a and ATT_b in that radar's group.
  corrected: {use: correct_attenuation, input: clean}

  # Name a raster of heights, or a pattern of tiles: --set steps.unblocked.terrain=dem/*.tif
  # With `method: quality` below, the composite then prefers the radar that sees.
  unblocked: {use: correct_blockage, input: corrected, terrain: null}

  # `grid: radar` is 1 km and covers all radars of that input. For a grid of your own, write
  # grid: {projection: EPSG:3035, extent: [3600000, 2700000, 4400000, 3500000], pixel_size: 500}
  lowest: {use: ppi, input: unblocked, grid: radar}
  reflectivity: {use: composite, input: lowest, method: nearest}
  # An hour with fewer than 95 % of its volumes is nodata.
  hourly: {use: accumulate, input: reflectivity, window: 1h, accept: 0.95}

  # By `maximum` a neighbour fills the cone of silence above each radar.
  columns: {use: column_products, input: unblocked, grid: lowest}
  all_columns: {use: composite, input: columns, method: maximum}
  classes: {use: classify_convection, input: all_columns}
outputs:
  reflectivity: [zarr, odim]
  hourly: [zarr, odim]
  classes: [zarr, odim]
