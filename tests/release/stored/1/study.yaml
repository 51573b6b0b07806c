case: case
system:
  peak_load_mw: 150
  maintenance:
    - {generator: oil, offset_hours: 24, duration_hours: 8}
settings: {seed: 1, max_samples: 100}
adequacy:
  sequential: {quantile_levels: [0.9]}
