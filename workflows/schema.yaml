# The settings of each study, after its scale and the user's file have been merged in.
# Every mapping with `properties` is closed: an unknown key is an error, and so is a missing one
# unless `required` says otherwise. $methods and $cases stand for every name in the package's tables.
$defs:
  count: &count {type: integer, minimum: 1, maximum: 1.0e+12}
  runs: &runs {type: integer, minimum: 2, maximum: 1000000}
  number: &number {type: number}
  positive: &positive {type: number, exclusiveMinimum: 0}
  constant: &constant {<<: *positive, maximum: 1.0e+12}  # in front of a sample size
  offset: &offset {type: number, minimum: 0}
  share: &share {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
  accuracy: &accuracy {type: number, minimum: 1.0e-9, exclusiveMaximum: 1}  # some 1e18 samples
  list: &list {type: array, minItems: 1, maxItems: 200}  # the papers' longest has 7 entries
  set: &set {<<: *list, uniqueItems: true}
  accuracies: &accuracies {<<: *set, items: *accuracy}
  parameters: &parameters {type: object, additionalProperties: *number}
  step: &step {properties: {gain: *positive, offset: *offset}}
  basics: &basics
    seed: {type: integer, minimum: 0}
    runs: *runs
    job_seconds: *positive
  limits: &limits
    <<: *basics
    fewest_runs: *runs
    point_seconds: *positive
  overrun: &overrun {type: number, minimum: 1}
  grid: &grid
    <<: *list
    items: {properties: {accuracy: *accuracy, k: *count, gain: *positive, offset: *offset}}
  focus: &focus {properties: {constant: *constant, grid: *grid}}
  revision: &revision {required: [grid], properties: {step: *step, grid: *grid}}
  sa_case: &sa_case
    required: [parameters, start, moments, sa_step, nested_step, var, es]
    properties:
      parameters: *parameters
      start: *number
      moments: {type: number, exclusiveMinimum: 1}
      sa_step: *step
      nested_step: *step
      var: *focus
      es: *focus
      revised: {properties: {var: *revision, es: *revision}}
      large: {properties: {step: *step, k: *count, accuracies: *accuracies}}
  steps: &steps {properties: {exact: *step, nested: *step, multilevel: *step}}
  finest: &finest {type: integer, minimum: 2, maximum: 14}
  league_case: &league_case {properties: {parameters: *parameters, final: *accuracy}}
  budget: &budget {type: number, minimum: 1000, maximum: 1.0e+12}
  budgets: &budgets {<<: *set, items: *budget}
  large: &large {properties: {budget: *budget, runs: *runs}}
  budgets_case: &budgets_case
    {required: [parameters], properties: {parameters: *parameters, largest: *budget}}
  runs_or_none: &runs_or_none {<<: *runs, minimum: 0, not: {const: 1}}
  method_runs: &method_runs {required: [], properties: {$methods: *runs_or_none}}
  group: &group
    properties:
      budgets: *budgets
      method_runs: *method_runs
      large_share: {<<: *positive, maximum: 1}

mlsa:
  properties:
    <<: *limits
    overrun: *overrun
    all_runs_seconds: *offset
    bias:
      properties:
        inner_samples: {<<: *set, items: *count}
        steps: *count
        step: *step
    starts:
      required: [wrong_start, accuracies]
      properties:
        wrong_start: *number
        accuracies: *accuracies
        swap: {properties: {wrong_start: *number, accuracies: *accuracies}}
    cases: {properties: {option: *sa_case, swap: *sa_case}}

ml2r:
  properties:
    <<: *limits
    parameters: *parameters
    constants:
      properties:
        c1: {<<: *number, minimum: -1.0e+12, maximum: 1.0e+12}
        a: *constant
        v1: *constant
        sigma1_sq: *constant
    accuracies: *accuracies
    levels:
      properties:
        inner_samples: {<<: *set, minItems: 3, items: {<<: *count, multipleOf: 4}}
        scenarios: {<<: *count, minimum: 10000}
        batches: {<<: *runs, minimum: 1}
    tau:
      properties:
        values: {<<: *set, items: *offset}
        budget: {type: number, minimum: 10000}
        runs: *runs

adaptive-mlmc:
  properties:
    <<: *limits
    overrun: *overrun
    parameters: *parameters
    n0: *count
    confidence: *positive
    powers:
      type: array
      minItems: 1
      maxItems: 3
      uniqueItems: true
      items: {type: number, exclusiveMinimum: 1, exclusiveMaximum: 2}
    levels:
      properties:
        scenarios: {<<: *count, minimum: 1000}
        finest: {properties: {double: *finest, quadruple: *finest, adaptive: *finest}}
    tolerances:
      properties: {exceedance: *accuracies, excess: *accuracies, var: *accuracies, cvar: *accuracies}

clt:
  required: [seed, runs, job_seconds, parameters, accuracy, first_k, power, start, steps]
  properties:
    <<: *basics
    runs: {<<: *runs, minimum: 4}
    parameters: *parameters
    accuracy: *accuracy
    first_k: *count
    power: &power {type: number, exclusiveMinimum: 0.5, exclusiveMaximum: 1}
    start: *number
    steps: {properties: {published: *steps, converged: *steps}}
    allocations:
      properties:
        runs: *runs
        first_k: *count
        accuracies: *accuracies
        first: &allocation {properties: {power: *power, constant: *constant}}
        second: *allocation
        third: *allocation

league:
  properties:
    <<: *limits
    regression_factor: *overrun
    fewest_points: *count
    methods: {<<: *set, items: {enum: $methods}}
    accuracies: *accuracies
    cases: {required: [], properties: {$cases: *league_case}}
    final_runs: *method_runs
    ingredients: {properties: {accuracy: *accuracy, runs: *runs}}
    candidate_repeats: *runs_or_none
    models: &models
      type: object
      maxProperties: 200
      additionalProperties: &model
        required: [model, alpha]
        dependentRequired: {var: [es], es: [var]}
        properties: &own {model: {type: string}, alpha: *share, var: *number, es: *number}

budgets:
  properties:
    <<: *basics
    large: *large
    plain_factor: {type: integer, minimum: 1, maximum: 1000}
    budgets: *budgets
    further:
      properties: {budget: *budget, seconds: *offset, methods: {<<: *set, items: {type: string}}}
    largest_for_rivals: *budget
    point_seconds: *positive
    fewest_runs: *runs
    methods: &entrants {<<: *set, items: {type: string}}
    tuning: {properties: {settings: *count, runs: *runs, seconds: *positive}}
    cases: {required: [], properties: {$cases: *budgets_case}}
    models:
      <<: *models
      additionalProperties:
        {<<: *model, properties: {<<: *own, largest: *budget, nanoseconds: *positive}}

stress:
  required: [seed, runs, job_seconds, models, large_budget, groups, targets]
  properties:
    <<: *basics
    reports: &engine_runs {properties: {budgets: *budgets, runs: *runs_or_none}}
    sobol: *engine_runs
    rules: *engine_runs
    models: *count
    large_budget: *budget
    groups:
      required: []
      properties:
        {irregular: *group, families: *group, traps: *group, held-out: *group, awkward: *group, tables: *group}
    targets: {properties: {accuracy: *accuracy, method_runs: *method_runs}}

race:
  properties:
    <<: *basics
    methods: *entrants
    cases: {<<: *set, minItems: 0, items: {enum: $cases}}
    budgets: {<<: *budgets, minItems: 0, items: {<<: *budget, minimum: 100}}
    measures: {<<: *set, items: {enum: [var, es, exceedance]}}
