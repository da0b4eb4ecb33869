"""Nothing that users of a release can name goes missing."""

import pytest

from tests.compatibility import driver, surface
from tests.compatibility.released import RELEASES, folder_of


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_is_still_there(release):
    released = (folder_of(release) / "surface.txt").read_text().splitlines()
    missing = sorted(set(released) - set(surface.describe(driver.SURFACE)))
    assert not missing, "\n".join(missing)
