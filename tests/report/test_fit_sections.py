"""What the page says about fits and posteriors."""

import pytest

from kpfm_jax.report.sections import fits, posterior
from kpfm_jax.report.sections.records import flattened


@pytest.fixture(autouse=True)
def without_figures(monkeypatch):
    for module in (fits, posterior):
        for name in [name for name in vars(module) if name.startswith("plot_")]:
            monkeypatch.setattr(module, name, lambda *_: None)


def said(section):
    return " ".join(getattr(block, "text", "") for block in section.blocks)


def test_a_fit_s_misses_are_counted_in_both_directions(made_up):
    text = said(fits.section(made_up.results(made_up.fits(miss=1.05))))
    assert "1 of 1 fit converged. The model matches 50% of the observations" in text
    assert "Seals, North in 1993, under mine, where it is too low by a factor of 2." in text


def test_an_unconverged_fit_is_not_scored(made_up):
    text = said(fits.section(made_up.results(made_up.fits(converged=False))))
    assert "The fit of mine did not converge" in text
    assert "matches" not in text


def test_a_fit_that_one_start_found_is_doubted(made_up):
    tables = made_up.fits()
    assert "Only one start" not in said(fits.section(made_up.results(tables)))
    tables["fit_summary"]["starts_agreeing"] = 1
    assert "Only one start" in said(fits.section(made_up.results(tables)))


@pytest.mark.parametrize("passed", [True, False])
def test_only_a_poor_sample_is_called_unreliable(made_up, passed):
    text = said(posterior.section(made_up.results(made_up.posterior(passed=passed))))
    assert ("unreliable" in text) != passed
    assert "(mu) is 0.1 to 0.3, against 0.05 to 0.95 before the data" in text


@pytest.mark.parametrize(("target", "inside", "misfit"), [(800, 20, False), (5000, 10, True)])
def test_too_few_targets_in_their_intervals_is_misfit(made_up, target, inside, misfit):
    tables = made_up.posterior(target=target)
    tables["posterior_fit"] = tables["posterior_fit"].iloc[[0, 1] * 10]
    text = said(posterior.section(made_up.results(tables)))
    assert f"{inside} of the 20 observations" in text
    assert ("misfits" in text) == misfit


def test_settings_are_listed_by_their_full_names():
    settings = {"a": {"b": [1, 2], "c": None}, "plans": [{"name": "x", "on": False}]}
    expected = {"a.b": "1, 2", "plans[1].name": "x", "plans[1].on": "false"}
    assert dict(flattened(settings)) == expected
