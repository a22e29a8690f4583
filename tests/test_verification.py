"""A quick, seeded part of scripts/verify."""

from pathlib import Path

import pytest
from models import ALGORITHMS
from verification import checks
from verification.planted import FAULTS

import coalescence
from coalescence.model import jumps, model


@pytest.mark.parametrize("kind", ALGORITHMS)
@pytest.mark.parametrize("check", checks.CHECKS[:-1])
def test_the_suite_passes(check, kind):
    findings = list(check(checks.Suite(kind, scale=0.1)))
    assert findings
    assert [finding[:4] for finding in findings if not finding.passed] == []


def test_the_suite_notices_a_kernel_that_is_slightly_wide(monkeypatch):
    monkeypatch.setattr(model, "shape_of", lambda config: jumps.Shape(config.sigma * 1.01))
    assert not all(finding.passed for finding in checks.normal_dispersal(checks.Suite("independent", scale=0.1)))


@pytest.mark.parametrize("fault", FAULTS)
def test_every_fault_can_still_be_planted(fault):
    _, file, sound, _ = FAULTS[fault]
    assert (Path(coalescence.__file__).parent / file).read_text().count(sound) == 1
