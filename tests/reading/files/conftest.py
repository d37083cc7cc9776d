import pytest

from gpu_cusum._data.options import data_request
from gpu_cusum._data.samples import nothing_usable, read_samples
from gpu_cusum._errors import naming_flags, notices_to


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("layouts") / "data"

    def call(content, y="y", **options):
        path.write_text(content) if isinstance(content, str) else content(path)
        notices = []
        with naming_flags(), notices_to(notices.append):
            samples = read_samples(data_request(y, options.get("X"), {"data": path} | options))
        if not samples.usable:
            raise nothing_usable(samples.faults)
        return samples.usable[0], " ".join(notices)

    return call
