import json
import sys

import pytest

from support import python

CASES = {
    "basins.solve(model, dt=1e-9)": "Too many steps",
    "basins.axis(0, 1, 10**9)": "GB of memory",
    "basins.basin_map(model, square(200_000))": "Too many points",
    "basins.basin_map(model, square(30_000))": "GB of memory",
    "basins.basin_map(model, square(512), memory='exact')": "memory='fast'",
    "basins.solve(model, np.ones((20_000, 2)))": "save_every",
    "basins.sweep(model, square(2000), 'alpha', np.linspace(0.5, 1, 200))": "fewer frames",
    "basins.sweep(model, square(2), 'alpha', np.linspace(0.5, 1, 10**6))": "Too many swept",
    "basins.basin_fractions(model, n=10**9)": "GB of memory",
    "basins.Model.from_equations({f'x{i}': '0' for i in range(5000)})": "Too many variables",
    "basins.Model.from_equations({'x': 'x+' * 10**6 + 'x'})": "Too many characters",
    "basins.Model.from_equations({'x': '(' * 5000 + 'x' + ')' * 5000})": "nested deeper",
    "basins.load_model('huge.toml')": "larger than the limit",
    "basins.fit(model, 'huge.toml')": "larger than the limit",
}
PRELUDE = """
import json, resource
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
import numpy as np
import basins
model = basins.load_model("generalist")
square = lambda n: dict.fromkeys("XY", basins.axis(0, 1, n))
with open("huge.toml", "wb") as file:
    file.truncate(8 * 10**9)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_each_limit_refuses_under_a_4_gb_cap():
    attempts = (
        f"try:\n    {call}\nexcept basins.InputError as error:\n    print(json.dumps(str(error)))\n"
        for call in CASES
    )
    messages = python(PRELUDE + "".join(attempts), timeout=120).splitlines()
    for message, wanted in zip(map(json.loads, messages), CASES.values(), strict=True):
        assert wanted in message
