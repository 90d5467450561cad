"""The model, through a tier whose engine must vouch for it."""
from support.model import FEATURES, run_model


def test_a_tier_on_a_shared_store_answers_only_under_a_lease(puppet, clock, seed, long_run):
    tier, features = puppet("shared=true", clock=clock), FEATURES - {"access"}
    # The second run would not know of a flush that is still to come.
    run_model(tier.server, seed, 500, clock, features - {"delayed_flush"})
    assert tier.figure("tier_hits") == 0
    tier.order("lease 0 3600000")
    run_model(tier.server, seed, 100_000 if long_run else 3000, clock, features)
    assert tier.figure("tier_hits") > 50
