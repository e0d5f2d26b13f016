"""A rewording of the README must not cut its figures loose from the long validations."""

import pytest

from tests.validation.headlines import WORDING, stated


@pytest.mark.parametrize("topic", WORDING)
def test_the_validations_can_read_the_headline(topic):
    assert len(stated(topic)) == WORDING[topic].count("{")
