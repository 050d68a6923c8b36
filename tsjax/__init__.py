"""A differentiable state-space engine for economists, in JAX."""
from tsjax.filters import checked_loglik, loglik, loglik_terms
from tsjax.statespace import Initial, StateSpace
from tsjax.status import Status
from tsjax.models import *
from tsjax.models import priors
from tsjax.data import read_data
from tsjax import examples
