from spcmon.files import Options, open_export


def opened(tmp_path, text, **options):
    (path := tmp_path / "export.csv").write_text(text)
    return open_export(path, Options(**options))


def texts(chunk):
    return [chunk.labels[int(code)] for code in chunk.values]


def test_a_column_of_labels_is_no_tag_and_its_numbers_are_labels_too(tmp_path, small_batches):
    labels = ["A", "7", "7.0", '"7"', "", "007"] * 3
    text = "time,product,width\n" + "".join(f"2026-03-01 10:{n:02},{p},{n}.5\n" for n, p in enumerate(labels))
    with opened(tmp_path, text, values=("width",), labels=("product",), valid_range=(0.4, 99)) as export:
        width, product = export.whole(["width", "product"])
    assert texts(product) == ["A", "7", "7", "7", "007"] * 3
    assert (len(width.values), width.labels) == (18, ())


def test_a_tag_of_a_tall_file_can_hold_labels(tmp_path):
    rows = (
        f"2026-03-01 10:0{n},flow,{n}.5\n2026-03-01 10:0{n},state,{'RUN' if n else 'OFF'}\n" for n in range(4)
    )
    with opened(tmp_path, "time,tag,value\n" + "".join(rows), labels=("state",)) as export:
        assert export.numeric_series() == ["flow"]
        assert texts(export.whole(["state"])[0]) == ["OFF", "RUN", "RUN", "RUN"]
        assert not export.report.skipped
