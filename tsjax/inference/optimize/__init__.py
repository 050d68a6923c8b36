"""The one search for a maximum, behind `fit`, `posterior_mode`, batches of fits and the samplers.

| File | Job |
| --- | --- |
| `objective` | The compiled value and gradient, at many points of many samples |
| `lbfgs`, `scaling` | The quasi-Newton method, and the choice of its coordinates |
| `local` | From each sample's starts to its best local maximum, with gradients alone |
| `maximum` | What the exact Hessian says of a point |
| `search` | The whole: `local`, then Newton steps and restarts wherever convergence is in doubt |
| `settings` | The options of `fit` and `posterior_mode`, which also serve particle likelihoods |
"""
