import pytest

from gpu_cusum._api.data import data_request, file_options
from gpu_cusum._errors import naming_flags, notices_to
from gpu_cusum._inputs.files.opening import FileOptions
from gpu_cusum._inputs.samples import nothing_usable, read_samples


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("layouts") / "data"

    def call(content, y="y", **options):
        path.write_text(content) if isinstance(content, str) else content(path)
        notices = []
        of_file = {name: options.pop(name, None) for name in vars(FileOptions())}
        with naming_flags(), notices_to(notices.append):
            arguments = {"y": y, "X": None, "data": path, "time": None} | options
            samples = read_samples(data_request(**arguments, file=file_options(**of_file)))
        if not samples.usable:
            raise nothing_usable(samples.faults)
        return samples.usable[0], " ".join(notices)

    return call
