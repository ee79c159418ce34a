"""The notices that must go with the libraries in the page's first script."""

from importlib.resources import files

import pytest

from kpfm_jax.report.explorer.assembly import scripts

TEMPLATES = files("kpfm_jax.report") / "templates"
NOTICES = (TEMPLATES / "licences.txt").read_text("utf-8")


@pytest.mark.parametrize(
    ("in_the_script", "holder"),
    [
        ("vega-lite", "University of Washington Interactive Data Lab"),
        ("invalid format: ", "Mike Bostock"),
        ("_hullHash", "Mapbox"),
        ("JsonPatchError", "Joachim Wester"),
        ("SEMVER_SPEC_VERSION", "Isaac Z. Schlueter"),
    ],
)
def test_a_library_in_the_script_has_its_holder_named(in_the_script, holder):
    assert in_the_script in next(iter(scripts().values()))
    assert holder in NOTICES


def test_nothing_in_them_ends_the_comment_that_they_stand_in():
    assert "-->" not in NOTICES
