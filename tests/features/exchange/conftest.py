import pytest

from tests.support.clinic import broken_rules


@pytest.fixture
def clinic(clinic, service):
    """No rule is broken in the end."""
    yield clinic
    assert broken_rules(service) == []
