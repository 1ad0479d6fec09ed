from ltlguard.logic.suggest import did_you_mean


def test_only_a_close_choice_is_suggested():
    assert did_you_mean("PAYMENT", ["shipping", "payments"]) == "Did you mean 'payments'?"
    assert did_you_mean("zzz", ["shipping", "payments"]) == ""
