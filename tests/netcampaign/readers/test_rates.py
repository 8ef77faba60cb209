import pytest

from netcampaign.readers import read_rate


@pytest.mark.parametrize(
    "text",
    [
        "0 0.5\n2 0.25\n",
        "Fading interest\n\nweek;contacts;\n0;0,5;\n2;0,25;\n",
        "beta,remark,time\n(1/day),-,(days)\n0.5,launch,0\n0.25,end,2\n",
    ],
)
def test_a_table_of_rates_stands_the_usual_mess(write, text):
    assert read_rate(write(text), 2)([0, 1, 2]).ravel() == pytest.approx([0.5, 0.375, 0.25])
