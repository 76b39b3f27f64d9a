from tests.campaign.conftest import store

__all__ = ["store"]
