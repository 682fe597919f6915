import numpy as np
import pytest
from scipy import linalg

from rtsource.kernels import forms
from rtsource.kernels.scan import largest_ratio


def random_forms(k, rng, columns=8):
    factor = rng.standard_normal((k, columns, 200))
    return forms.gram(factor, factor)


@pytest.mark.parametrize("k", [1, 2, 3])
@pytest.mark.parametrize("columns", [1, 8])
def test_the_closed_form_agrees_with_lapack(k, columns):
    rng = np.random.default_rng(k)
    numerator, denominator = random_forms(k, rng, columns), random_forms(k, rng)
    expected = [linalg.eigvalsh(top, bottom)[-1] for top, bottom in zip(numerator.T, denominator.T, strict=True)]
    direction = forms.best_direction(numerator, denominator)
    np.testing.assert_allclose(largest_ratio(numerator, denominator), expected, rtol=1e-7)
    np.testing.assert_allclose(forms.along(numerator, direction) / forms.along(denominator, direction), expected, 1e-7)


@pytest.mark.parametrize("k", [1, 2, 3])
def test_inverse(k):
    form = random_forms(k, np.random.default_rng(0))
    np.testing.assert_allclose(forms.inverse(form).T, np.linalg.inv(form.T), rtol=1e-9)


@pytest.mark.parametrize("k", [2, 3])
def test_equal_eigenvalues_still_give_a_direction(k):
    form = random_forms(k, np.random.default_rng(0))
    direction = forms.best_direction(2 * form, form)
    np.testing.assert_allclose(largest_ratio(2 * form, form), 2)
    assert np.all(forms.along(form, direction) > 0.1)
