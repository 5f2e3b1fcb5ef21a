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

  default:
    n_estimators: 1000
    n_test: 1000
    covreg: {n_chains: 4, n_iter: 8000}
    accuracy: {sizes: &sizes [50, 100, 200, 500, 1000], replications: 100, per_shard: 5}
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

  paper:
    n_estimators: 1000
    n_test: 1000
    covreg: {n_chains: 4, n_iter: 8000}
    accuracy: {sizes: *sizes, replications: 100, per_shard: 20}
    importance: {sizes: *sizes, replications: 100, per_shard: 50}
    timing: {sizes: *sizes, replications: 100, per_shard: 20}
    power: {sizes: *power_sizes, replications: 500, per_shard: 2, n_permutations: 500, alpha: 0.05}
    thyroid: {n_permutations: 500, replications: 10}
    dgps: {sizes: *sizes, replications: 50}
