import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import volbench as vb
from volbench.store.records import codec

DTYPES = arrays.floating_dtypes() | arrays.integer_dtypes() | arrays.unsigned_integer_dtypes() | arrays.boolean_dtypes()
ARRAYS = arrays.arrays(DTYPES, arrays.array_shapes(min_dims=0, min_side=0, max_side=3))
KEYS = st.sampled_from(["dict", "array", "fit", ""]) | st.text()
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | ARRAYS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
)


def exactly(value):
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes(), value.flags.writeable
    if isinstance(value, dict):
        return [(key, exactly(item)) for key, item in value.items()]
    return [exactly(item) for item in value] if isinstance(value, list) else repr(value)


@given(st.dictionaries(KEYS, ARRAYS | st.floats(), max_size=3), st.dictionaries(KEYS, VALUES, max_size=4), ARRAYS)
def test_a_fit_comes_back_bit_for_bit(params, state, mean):
    fit = vb.Fit(params, state=state, status="boundary", message="\udc80 ä", iterations=3, n_params=2, n_moments=1)
    back, bare = codec.decode(codec.encode(fit, vb.Fit({"coefficients": mean})))
    assert exactly(vars(back)) == exactly(vars(fit))
    assert exactly(bare.params) == exactly({"coefficients": mean})
    assert exactly(vars(codec.decode(codec.encode(fit, fit))[1])) == exactly(vars(fit))


def test_floats_that_json_lacks_and_numpy_counts():
    state = {"x": [float("nan"), float("-inf"), -0.0, 5e-324, 2**70], "strided": np.arange(6.0).reshape(2, 3).T}
    back, _ = codec.decode(codec.encode(vb.Fit({}, state=state, iterations=np.int64(4)), vb.Fit({})))
    assert exactly(back.state) == exactly(state) and back.iterations == 4
