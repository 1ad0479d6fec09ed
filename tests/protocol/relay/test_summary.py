from ltlguard.protocol.relay.keys import Fate
from ltlguard.protocol.relay.summary import Summary


def test_a_restored_summary_knows_fates_that_were_never_added_to_it():
    saved, restored = Summary(), Summary()
    saved.add("old", Fate.EVICTED)
    restored.add("replaced", Fate.FINISHED)
    restored.restore(saved.layers, saved.count)
    restored.add("new", Fate.FINISHED)
    held = [(key, fate) for key in ("old", "new", "other") for fate in Fate if restored.may_hold(key, fate)]
    assert held == [("old", Fate.EVICTED), ("new", Fate.FINISHED)]
