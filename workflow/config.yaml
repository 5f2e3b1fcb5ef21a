# Settings of the workflow, checked against config.schema.yaml; docs/workflow.md explains them.
# `per_shard` is the number of replications in one job. It changes no number in the results.

scale: default

scales:
  quick:
    n_estimators: 1000
    n_test: 200
    covreg: {n_chains: 2, n_iter: 1000}
    accuracy: {sizes: [50, 200, 1000], replications: 5, per_shard: 5}
    importance: {sizes: [50, 200, 500], replications: 5, per_shard: 5}
    timing: {sizes: [50, 200], replications: 1, per_shard: 1}
    power: {sizes: [50, 200], replications: 8, per_shard: 4, n_permutations: 19, alpha: 0.05}
    thyroid: {n_permutations: 19, replications: 3}
    dgps: {sizes: [100, 300], replications: 2}
    coverage: {sizes: [100], replications: 2, per_shard: 2}
    beyond:
      n_test: 200
      accuracy: {sizes: [50, 200], replications: 3, per_shard: 3}
      other_sizes: [100]
      thyroid: {share: 0.25, replications: 1, per_shard: 1}
      variants: {sizes: [200], replications: 2, per_shard: 2}
      tests: {sizes: [100], replications: 4, per_shard: 4}
      level: {sizes: [100], replications: 4, per_shard: 4}

  default:
    n_estimators: 1000
    n_test: 1000
    covreg: {n_chains: 4, n_iter: 8000}
    accuracy: {sizes: &sizes [50, 100, 200, 500, 1000], replications: 100, per_shard: 10}
    importance: {sizes: *sizes, replications: 100, per_shard: 25}
    timing: {sizes: *sizes, replications: 3, per_shard: 3}
    power:
      sizes: &power_sizes [50, 100, 200, 300, 500]
      replications: 100
      per_shard: 4
      n_permutations: 39
      alpha: 0.05
    thyroid: {n_permutations: 500, replications: 10}
    dgps: {sizes: [100, 300, 1000], replications: 10}
    coverage: {sizes: [100, 500], replications: 30, per_shard: 15}
    beyond:
      n_test: 500
      accuracy: {sizes: *sizes, replications: 24, per_shard: 6}
      other_sizes: [100, 500]
      thyroid: {share: 1, replications: 8, per_shard: 8}
      variants: {sizes: [500], replications: 20, per_shard: 20}
      tests: {sizes: [200], replications: 80, per_shard: 20}
      level: {sizes: [200], replications: 320, per_shard: 320}

  paper:
    n_estimators: 1000
    n_test: 1000
    covreg: {n_chains: 4, n_iter: 8000}
    accuracy: {sizes: *sizes, replications: 100, per_shard: 10}
    importance: {sizes: *sizes, replications: 100, per_shard: 25}
    timing: {sizes: *sizes, replications: 100, per_shard: 20}
    power:
      sizes: *power_sizes
      replications: 500
      per_shard: 4
      n_permutations: 500
      alpha: 0.05
      stop_risk: 0.01  # the chance, at most, that stopping a test early changes its decision
    thyroid: {n_permutations: 500, replications: 10}
    # The paper has none of these, so they are as large as at the default scale.
    dgps: {sizes: [100, 300, 1000], replications: 10}
    coverage: {sizes: [100, 500], replications: 30, per_shard: 15}
    beyond:
      n_test: 500
      accuracy: {sizes: *sizes, replications: 24, per_shard: 6}
      other_sizes: [100, 500]
      thyroid: {share: 1, replications: 8, per_shard: 8}
      variants: {sizes: [500], replications: 20, per_shard: 20}
      tests: {sizes: [200], replications: 80, per_shard: 20}
      level: {sizes: [200], replications: 320, per_shard: 320}
