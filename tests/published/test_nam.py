"""Nam (1992): the size of a stratified case-control study, printed as 171 and 192."""

from strattables import solve_cmh_power
from tests.helpers import printed


def test_sample_size():
    design = (3, [0.75, 0.70, 0.65, 0.60], [0.10, 0.40, 0.35, 0.15])
    sizes = [
        solve_cmh_power(*design, power=0.9, alternative="larger", correction=correction)
        for correction in (False, True)
    ]
    assert sizes == printed("170.74 191.54")
