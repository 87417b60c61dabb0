# @package _global_
overwrite: false      # true lets the run replace another's results in `out`

# Each command writes its own files, and only once it has a result.
hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${out}
    subdir: ${hydra.job.num}
  job:
    chdir: false
