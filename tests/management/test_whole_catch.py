"""A limit for some subareas alone is never passed off as the whole catch."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from kpfm_jax import Plan
from kpfm_jax.analyses.operating_models import plain_kpfm
from kpfm_jax.core.notices import new_ledger
from kpfm_jax.management.options import Level
from kpfm_jax.management.plans import prepare_plan
from kpfm_jax.trials.jobs import GridCell
from kpfm_jax.trials.settings import ProjectionSettings
from kpfm_jax.trials.tables import cell_labels, with_total_tonnes


@pytest.fixture(scope="module")
def model():
    return plain_kpfm("ms", ProjectionSettings())


def peninsula(**settings):
    return Plan("peninsula", option="catch", within="48.1", **settings)


def warnings_of(plan, model, *levels):
    with new_ledger() as ledger:
        prepare_plan(plan, model, list(levels))
    return ledger.warnings()


def test_a_limit_given_to_a_plan_with_a_catch_outside_is_told_in_all(model):
    (text,) = warnings_of(peninsula(outside_t=120_000), model, Level(tonnes=500_000))
    assert "at a limit of 500,000 t, it takes up to 620,000 t in all" in text
    assert "For 500,000 t in all, its limit is 380,000 t" in text


def test_an_assumed_catch_outside_is_told_at_any_limit(model):
    (text,) = warnings_of(peninsula(), model, Level(scale=0.1))
    assert "the recent 308,884 t a year" in text
    (text,) = warnings_of(peninsula(tonnes=100_000), model, Level(tonnes=100_000))
    assert text.endswith("408,884 t in all.")


def test_nothing_is_told_of_a_plan_that_states_both_amounts_or_has_none_outside(model):
    level = Level(tonnes=400_000)
    assert warnings_of(peninsula(tonnes=400_000, outside_t=50_000), model, level) == []
    assert warnings_of(peninsula(outside_t=0), model, level) == []


def test_tables_give_the_total_beside_the_limit_as_it_was_stated(model):
    everywhere, part = Plan("everywhere", option="catch"), peninsula(outside_t=120_000)
    cells = [
        GridCell(everywhere, Level(tonnes=500_000)),
        GridCell(part, Level(tonnes=500_000)),
        GridCell(part, Level(scale=0.1)),
    ]
    table = with_total_tonnes(cell_labels("ms", cells), [model], cells)
    assert_array_equal(table["tonnes"], [500_000, 500_000, np.nan])
    assert_array_equal(table["total_tonnes"], [500_000, 620_000, np.nan])
    plain = cell_labels("ms", cells[:1])
    pd.testing.assert_frame_equal(with_total_tonnes(plain, [model], cells[:1]), plain)
