$schema: "https://json-schema.org/draft/2020-12/schema"
type: object
additionalProperties: false
required: [scale, scales]
properties:
  scale: {enum: [quick, default, paper]}
  scales:
    type: object
    additionalProperties: false
    required: [quick, default, paper]
    properties:
      quick: {$ref: "#/$defs/scale"}
      default: {$ref: "#/$defs/scale"}
      paper: {$ref: "#/$defs/scale"}
  # Notebooks in notebooks/dgps/ to put through the studies: a list, or names with commas between.
  include: {}
  # The studies to run, publish or verify, written likewise. "beyond" stands for every beyond_*.
  studies: {}
  # The number of jobs for each notebook in notebooks/comparisons/. It changes no result.
  shards: {$ref: "#/$defs/count"}
  # For the `verify` target: which sample it draws, and how many replications of each study.
  verify_seed: {type: integer, minimum: 0}
  verify_size: {$ref: "#/$defs/count"}
  # For the `analyze` target. Any type: Snakemake reads 2024 as a number and {x} as a mapping.
  data: {}
  responses: {}
  covariates: {}
  groups: {}
  weights: {}
  time: {}
  transform: {type: string}
  encoding: {type: string}
  decimal: {enum: [".", ","]}
  sheet: {}
  header_line: {$ref: "#/$defs/count"}
  n_permutations: {type: integer, minimum: 19}

$defs:
  count: {type: integer, minimum: 1}
  sizes: {type: array, minItems: 1, uniqueItems: true, items: {type: integer, minimum: 30}}
  study:
    type: object
    additionalProperties: false
    required: [sizes, replications, per_shard]
    properties:
      sizes: {$ref: "#/$defs/sizes"}
      replications: {$ref: "#/$defs/count"}
      per_shard: {$ref: "#/$defs/count"}
  scale:
    type: object
    additionalProperties: false
    required:
      [n_estimators, n_test, covreg, accuracy, importance, timing, power, thyroid, dgps, beyond]
    properties:
      n_estimators: {$ref: "#/$defs/count"}
      n_test: {$ref: "#/$defs/count"}
      covreg:
        type: object
        additionalProperties: false
        required: [n_chains, n_iter]
        properties:
          n_chains: {$ref: "#/$defs/count"}
          n_iter: {type: integer, minimum: 100}
      accuracy: {$ref: "#/$defs/study"}
      importance: {$ref: "#/$defs/study"}
      timing: {$ref: "#/$defs/study"}
      coverage: {$ref: "#/$defs/study"}
      power:
        type: object
        additionalProperties: false
        required: [sizes, replications, per_shard, n_permutations, alpha]
        properties:
          sizes: {$ref: "#/$defs/sizes"}
          replications: {$ref: "#/$defs/count"}
          per_shard: {$ref: "#/$defs/count"}
          n_permutations: {$ref: "#/$defs/count"}
          alpha: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
          stop_risk: {type: number, minimum: 0, exclusiveMaximum: 0.5}
      thyroid:
        type: object
        additionalProperties: false
        required: [n_permutations, replications]
        properties:
          replications: {$ref: "#/$defs/count"}
          n_permutations: {$ref: "#/$defs/count"}
      dgps:
        type: object
        additionalProperties: false
        required: [sizes, replications]
        properties:
          sizes: {$ref: "#/$defs/sizes"}
          replications: {$ref: "#/$defs/count"}
      beyond:
        type: object
        additionalProperties: false
        required: [n_test, accuracy, other_sizes, thyroid, variants, tests, level]
        properties:
          n_test: {$ref: "#/$defs/count"}
          accuracy: {$ref: "#/$defs/study"}
          other_sizes: {$ref: "#/$defs/sizes"}
          thyroid:
            type: object
            additionalProperties: false
            required: [share, replications, per_shard]
            properties:
              share: {type: number, minimum: 0.2, maximum: 1}  # of the cohort's subjects
              replications: {$ref: "#/$defs/count"}
              per_shard: {$ref: "#/$defs/count"}
          variants: {$ref: "#/$defs/study"}
          tests: {$ref: "#/$defs/study"}
          level: {$ref: "#/$defs/study"}
