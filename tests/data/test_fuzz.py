import itertools

from tests.data import fuzz


def test_damaged_files_give_a_table_or_a_message(tmp_path):
    read = [fuzz.check(tmp_path, *case) for case in itertools.islice(fuzz.inputs(0), 400)]
    assert 0 < sum(read) < len(read)
