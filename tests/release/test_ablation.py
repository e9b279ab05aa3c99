from unittest import mock

import pytest

from benchmarks.switches import STAGES, scaled_constants


@pytest.mark.parametrize("field", STAGES)
def test_every_switch_finds_what_it_switches(field):
    for switch in (*STAGES[field], *scaled_constants(field)):
        with mock.patch(switch.target, switch.value) as value:
            assert value is switch.value
