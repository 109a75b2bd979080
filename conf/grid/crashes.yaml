defaults: [agg_idio]
