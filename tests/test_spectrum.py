import numpy as np
import pytest
from scipy.special import lambertw

import stability
import waves


@pytest.mark.parametrize(
    ("name", "speed", "weight", "ahead", "behind"),
    [
        ("cholera", 1.5, 1, 0.519049074515, 0.271431058998),
        ("cholera", 1.5, None, 0.863538920636, 0.271431058998),
        ("cholera", 1, None, 0.089755801921, 0.271431058998),
        ("predator-prey", 1.5, None, 0.181228288702, 0.377846551316),
        ("predator-prey", 2.5, 1, 1.179308587215, 0.377846551316),
    ],
)
def test_published_rates(name, speed, weight, ahead, behind):
    result = stability.spectrum(name, speed, weight=weight)
    assert (result.rate_ahead, result.rate_behind) == pytest.approx((ahead, behind), abs=1e-9)
    assert result.rate == min(result.rate_ahead, result.rate_behind) and result.stable
    assert result.eigenvalues == ()
    assert np.nanmax(result.curves_ahead.real) == pytest.approx(-ahead, abs=1e-8)
    assert np.nanmax(result.curves_behind.real) == pytest.approx(-behind, abs=1e-8)


def test_best_weights_and_range():
    result = stability.spectrum("cholera", 1.5)
    assert result.weight == result.best_weight == pytest.approx(1.712230, abs=1e-5)
    assert result.weight_range == pytest.approx((0.508201058973, 2.577255548773), abs=1e-10)
    assert stability.spectrum("predator-prey", 1.5).best_weight == pytest.approx(0.9525997, abs=1e-6)


@pytest.mark.parametrize("weight", [0, 0.5, 2.6])
def test_a_weight_outside_the_range_is_not_stable(weight):
    result = stability.spectrum("cholera", 1.5, weight=weight)
    assert not result.stable and result.rate < 0 and "does not stabilize" in result.notes[0]


@pytest.mark.parametrize("a", [0.4, 0.5, 0.62])
def test_nagumo_eigenvalues(a):
    result = stability.spectrum(waves.parse_model("u_t = lap(u) + u*(1-u)*(u-a)", {"a": a}), weight=0)
    second = -1.5 * a * (1 - a)
    np.testing.assert_allclose(result.eigenvalues, [[0, 0], [second, 0]], atol=1e-7)
    assert abs(result.eigenvalues[1][0] - second) <= result.eigenvalue_errors[1]
    assert result.translation_mode == 0 and result.set_by == "eigenvalue"
    assert result.rate == pytest.approx(-second, abs=1e-7)


def test_a_delay_has_many_roots():
    result = stability.spectrum(waves.parse_model("u_t = lap(u) + u*(1 - delay(u, 1.2))"), 2.5)
    at_zero = result.curves_behind[len(result.curves_behind) // 2]
    for branch in range(-3, 3):
        assert np.nanmin(np.abs(at_zero - lambertw(-1.2, branch) / 1.2)) < 1e-10


def test_a_delayed_eigenvalue_solves_the_nonlinear_problem():
    """A passenger w that decays by delayed feedback in the Nagumo front's well has s + k exp(-s tau) = its level."""
    equations = ["u_t = lap(u) + u*(1-u)*(u-0.5)", "w_t = lap(w) + 3*u*(1-u)*w - 0.6*delay(w, 2)"]
    result = stability.spectrum(waves.parse_model(equations), ahead={"u": 0, "w": 0}, behind={"u": 1, "w": 0}, weight=0)
    # The well 3/4 sech^2(x / sqrt 8) has its lowest level at 1/2.
    expected = 0.5 + lambertw(-1.2 * np.exp(-1.0)) / 2
    assert result.eigenvalues[0] == pytest.approx((expected.real, abs(expected.imag)), abs=1e-7)
    assert not result.stable and result.set_by == "eigenvalue"
