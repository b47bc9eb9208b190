"""The LASSO methods: STELA, the working-set method and the paper's baselines. `registry` lists them."""
