import pytest

# Without this, a failed `assert` in a helper would print no values.
pytest.register_assert_rewrite(
    "tests.support", "tests.naive", "tests.backends.reductions", "tests.backends.cuda.stand_in"
)
