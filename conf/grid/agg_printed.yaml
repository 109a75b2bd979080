defaults: [agg]
