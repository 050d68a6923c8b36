import jax
import jax.numpy as jnp
from numpy.testing import assert_allclose

from tsjax.inference import optimizer


def minimize(function, start):
    evaluate = jax.value_and_grad(function)
    return jax.lax.while_loop(
        lambda search: ~search.finished,
        lambda search: optimizer.advance(search, *evaluate(search.trial)),
        optimizer.begin(start, *evaluate(start)),
    ).point


def test_a_batch_of_searches_solves_rosenbrock():
    def rosenbrock(x):
        return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    starts = jnp.array([[-1.2, 1, 1], [5, 5, -5], [1, 1, 1]])
    assert_allclose(jax.vmap(lambda x: minimize(rosenbrock, x))(starts), 1, atol=1e-6)


def test_backs_away_from_a_region_where_the_objective_fails():
    def walled(x):
        return jnp.where(x[0] < 1.001, jnp.sum(jnp.sqrt(1e-4 + (x - 1) ** 2)), jnp.inf)

    assert_allclose(minimize(walled, jnp.array([-50.0, -3])), 1, atol=1e-6)
