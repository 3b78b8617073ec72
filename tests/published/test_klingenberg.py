"""Klingenberg (2014): a myeloma trial in 21 centers. The figures are R's."""

from tests.helpers import figures, printed, trial

TREATED = "3/4 3/4 2/2 2/2 2/2 1/3 2/2 1/5 2/2 0/2 3/3 2/2 1/4 2/3 2/4 4/12 1/2 3/3 1/4 0/3 2/4"
CONTROL = "1/3 8/11 2/3 2/2 0/3 2/3 2/3 4/4 2/3 2/3 3/3 0/2 1/5 2/4 4/6 3/9 2/3 1/4 2/3 0/2 1/5"


def test_risk_difference():
    res = trial(TREATED, CONTROL).fit("risk_difference")
    assert [res.params.item(), res.bse.item()] == printed("0.057168322 0.079887623")
    assert figures(res, "klingenberg")[1:] == printed("-0.101927 0.211267")
    assert figures(res, "score")[1:] == printed("-0.099683 0.206459")
