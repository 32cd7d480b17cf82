# Which contract pays: the spot price, or a flat rate with direct control?
#   flexbsp plan contracts plan-contracts.yaml --out out
#   flexbsp plan contracts plan-contracts.yaml --out out --prices prices.csv --backtest 2021-01-01 2021-01-31
start: 2026-01-12T00:00:00Z # Or a date, with a timezone such as Europe/Helsinki.
houses: {count: 20, scale: 50, max_kw: 9, store_kwh: 50} # Each stands for 50, and differs by up to 20 %.
outdoor_c: -5 # Or a forecast, as a list or a series.
scenarios: 10
# A made-up forecast. Name a file of past prices instead, and the forecast and its errors are fitted to it.
spot_per_mwh: [28, 26, 25, 25, 26, 30, 40, 55, 58, 52, 47, 45, 44, 44, 45, 48, 56, 62, 58, 48, 41, 37, 33, 30]
spot_sigma_per_mwh: 6
margin_per_mwh: 5 # On the spot price, and in the flat rate.
rebate: 0.02 # Off the flat rate under DLC opt. II, in place of compensation.
other_sigma_kw: 0.3 # The forecast error in the aggregator's other load, for each house.
imbalance_per_mwh: 10 # On top of the spot price, either way.
