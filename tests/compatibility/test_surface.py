"""Nothing that users of the release can name goes missing."""

from tests.compatibility import driver, surface
from tests.compatibility.released import FOLDER


def test_every_released_name_is_still_there():
    released = (FOLDER / "surface.txt").read_text().splitlines()
    missing = sorted(set(released) - set(surface.describe(driver.SURFACE)))
    assert not missing, "\n".join(missing)
