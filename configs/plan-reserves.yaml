# How much energy and FCR-N should 1,000 houses with heat stores bid for tomorrow?
#   flexbsp plan reserves plan-reserves.yaml --out out
#   flexbsp plan reserves plan-reserves.yaml --out out --prices prices.csv --backtest 2021-01-01 2021-01-31
start: 2026-01-12T00:00:00Z # Or a date, with a timezone such as Europe/Helsinki.
houses: {count: 20, scale: 50, max_kw: 9, store_kwh: 50} # Each stands for 50, and differs by up to 20 %.
outdoor_c: -5 # Or a forecast, as a list or a series.
scenarios: 10
# A made-up forecast. Name a file of past prices instead, and the forecast and its errors are fitted to it.
spot_per_mwh: [28, 26, 25, 25, 26, 30, 40, 55, 58, 52, 47, 45, 44, 44, 45, 48, 56, 62, 58, 48, 41, 37, 33, 30]
spot_sigma_per_mwh: 6
reserve_per_mw_h: [30, 32, 34, 34, 32, 28, 18, 10, 8, 8, 9, 10, 10, 10, 10, 9, 8, 7, 8, 10, 13, 17, 22, 27]
reserve_sigma_per_mw_h: 8 # Where a scenario's price is 0, no reserve is bought.
weights: [0, 0.25, 0.5, 1, 2, 4] # For the weighted variant.
# frequency: day.csv # Replays the plan against a measured day.
