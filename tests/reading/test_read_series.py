"""Files as people, spreadsheets and loggers write them."""

import gzip

import numpy as np
import pandas as pd
import pytest

from sktime_bdlm import AutoBDLM, read_series

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The first column of numbers")

DAYS = pd.date_range("2019-11-10", periods=5)
SALES, PRICE = [1234.5, np.nan, -2.25, 0.0, 7.0], [20.0, 21, 22, 23, 24]
TABLE = pd.DataFrame({"date": DAYS, "sales": SALES, "price": PRICE})
PLAIN = TABLE.to_csv(index=False, lineterminator="\n")
LOGGER = (
    '"TOA5","Pier 2","CR1000","1","Std.32","CPU:pier.CR1","7","ten_minutes"\r\n"TIMESTAMP","RECORD","Crack","Air"\r\n'
    '"TS","RN","µm","°C"\r\n"","","Smp","Smp"\r\n'
)
RECORDS = '"2024-06-03 23:50:00",0,1.5,20\r\n"2024-06-04 00:00:00",1,"NAN",20\r\n"2024-06-04 00:10:00",2,2.5E-01,20\r\n'


@pytest.fixture
def read(tmp_path):
    def read(content, *args, name="file.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(tmp_path / name, *args, **options)

    return read


FORMATS = ["%d %b %Y", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d/%m/%y", "%Y%m%d", "%Y/%m/%d", "%B %d, %Y", "%d-%b-%y"]
FORMS = {form: TABLE.to_csv(index=False, date_format=form) for form in [*FORMATS, "%m/%d/%Y %I:%M %p", "%a, %d %b %Y"]}
FORMS |= {
    "plain": PLAIN,
    "decimal commas": TABLE.to_csv(index=False, sep=";", decimal=",").encode("utf-8-sig"),
    "thousands": PLAIN.replace("1234.5", '"$1,234.50"').replace("-2.25", "(2.25)"),
    "german thousands": TABLE.to_csv(index=False, sep=";", decimal=",").replace("1234", "1.234"),
    "time last": TABLE[["sales", "price", "date"]].to_csv(index=False),
    "pandas index": TABLE.to_csv(),
    "unnamed dates": TABLE.set_index("date").rename_axis(None).to_csv(),
    "tabs in utf-16": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "title": ("Pier 3 in °C, 2019\nExported:,2020-01-05\n\n" + PLAIN.replace(",,", ", N/A ,") + ",,\n").encode(
        "cp1252"
    ),
    "padded title and footer": "Sales report,,\n" + PLAIN + "Source: the till,,\n",
    "units": PLAIN.replace("price\n", "price\n,EUR,EUR/kg\n"),
    "units that name a time": PLAIN.replace("price\n", "price\nUTC,EUR/day,EUR/kg\n"),
    "comments": "# from the till, by day\n" + PLAIN.replace("2019-11-12", "# new till, same shop\n2019-11-12"),
    "spreadsheet errors first": TABLE[["sales", "date", "price"]].to_csv(index=False, na_rep="#N/A"),
    "notes on two lines": TABLE.assign(note="late, again,\nby 2, 3, 4").to_csv(index=False),
    "units with figures": PLAIN.replace("price\n", "price\nyyyy-mm-dd,$1000,1000 m3\n"),
    "a long preamble": "#meta\n" * 40 + PLAIN.replace(",", ";"),
    "a remark with a date": PLAIN + "May 2024 release\n",
    "constant text": PLAIN.replace("\n", ",remark\n"),
    "newest first": TABLE[::-1].to_csv(index=False),
    "two files joined": TABLE[:2].to_csv(index=False) + TABLE[2:].to_csv(index=False),
    "parts": TABLE.assign(year=2019, month=11, day=DAYS.day).drop(columns="date").to_csv(index=False),
    "spreadsheet days": TABLE.assign(date=range(43779, 43784)).to_csv(index=False),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_file_s_result(read, form):
    y, X = read(FORMS[form])
    assert (y.name, list(X), list(y.index), list(X.index)) == ("sales", ["price"], list(DAYS), list(DAYS))
    np.testing.assert_array_equal([y, X["price"]], [SALES, PRICE])


def test_columns_are_chosen_in_any_letter_case(read):
    y, X = read(PLAIN, "PRICE", time="Date", regressors=[])
    assert (y.tolist(), X) == (PRICE, None)
    with pytest.warns(UserWarning, match="'sales', is taken for the readings"):
        read(PLAIN)


HOURS = pd.date_range("2024-06-12 22:00", periods=4, freq="h")


@pytest.mark.parametrize(
    "columns",
    [
        {"date": HOURS.date, "hour": HOURS.hour},
        {"date": ["2024-06-12"] * 3 + ["2024-06-13"], "Hour": [22, 23, 24, 1]},
        {"Date": HOURS.strftime("%d/%m/%Y"), "Time": HOURS.strftime("%H:%M")},
        {"Date": HOURS.date, "Time": HOURS.strftime("%H:00-") + HOURS.shift(1).strftime("%H:00")},
        {"year": 2024, "month": "Jun", "day": HOURS.day, "hour": HOURS.hour},
    ],
)
def test_an_hour_is_part_of_the_time_and_never_the_target(read, columns):
    y, X = read(pd.DataFrame(columns | {"load": [5, 6, 7, 8]}).to_csv(index=False))
    assert (list(y.index), y.tolist(), X) == (list(HOURS), [5, 6, 7, 8], None)


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%Y-%m", "%b %Y", "%b-%y", "%m/%Y", "%Y%m", "%YM%m"])
def test_months(read, form):
    months = pd.date_range("2019-01-01", periods=15, freq="MS")
    assert list(read(pd.DataFrame({"month": months.strftime(form), "y": 1}).to_csv(index=False))[0].index) == list(
        months
    )


def test_quarters_years_and_zones(read):
    assert list(read("period,y\n2019 Q4,1\n2020 Q1,2")[0].index.month) == [10, 1]
    assert list(read("Year,y\n2019,1\n2020,2")[0].index) == [2019, 2020]
    times = pd.date_range("2024-03-31", periods=5, freq="h", tz="Europe/Berlin")
    assert list(read(pd.Series(1, times, name="y").to_csv())[0].index) == list(times)


@pytest.mark.parametrize(
    "content",
    [
        *((LOGGER + RECORDS).encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        (LOGGER + RECORDS).replace(",", ";").replace('"', ""),
        LOGGER + RECORDS.replace("2024-06-04 00:00", "2024-06-03 24:00").replace("NAN", "-INF"),
        LOGGER + RECORDS + "\n" + RECORDS,
        "Crack survey, 2024\n\n" + LOGGER + RECORDS,
        LOGGER.replace("ten_minutes", "Day").replace("°C", "mm/day") + RECORDS,
        LOGGER.replace("°C", "1").replace("\r\n", "\n\n") + RECORDS,
        LOGGER.rpartition('"",""')[0] + RECORDS,
        (LOGGER + RECORDS) * 2,
    ],
    ids=[
        "utf-8",
        "bom",
        "utf-16",
        "cp1252",
        "semicolons",
        "midnight as 24",
        "collected twice",
        "title",
        "a unit with a time",
        "a unit of 1",
        "a header line deleted",
        "two files joined",
    ],
)
def test_a_logger_s_file(read, content):
    y, X = read(content)
    assert (y.name, y.attrs["unit"], list(X)) == ("Crack", "µm", ["Air"])
    assert list(y.index) == list(pd.date_range("2024-06-03 23:50", periods=3, freq="10min"))
    np.testing.assert_array_equal(y, [1.5, np.nan, 0.25])


@pytest.mark.parametrize(
    "names",
    [{"shop": ["b", "a"]}, {"store_id": [12, 3]}, {"shop": ["North", "#12 Mall"]}, {"region": ["NA", "7-Eleven"]}],
)
def test_a_long_file_gives_a_panel(read, names):
    ((column, (first, second)),) = names.items()
    long = pd.concat([TABLE.assign(sales=5.0 + DAYS.day, **{column: first}), TABLE.assign(**{column: second})])
    y, X = read(long[[column, "date", "sales", "price"]].to_csv(index=False))
    assert (y.index.names, list(X)) == ([column, "date"], ["price"])
    np.testing.assert_array_equal([y[first], y[second]], [5.0 + DAYS.day, SALES])
    assert list(AutoBDLM().fit(y).predict(1).index.get_level_values(0)) == [second, first]


def test_categories_are_kept_and_other_text_and_repeated_times_are_named(read):
    with pytest.warns(UserWarning, match="'note' is left out"):
        X = read(TABLE.assign(sky=list("ababa"), note=["", "", "late", "", ""]).to_csv(index=False))[1]
    assert (list(X), "".join(X["sky"])) == (["price", "sky"], "ababa")
    with pytest.warns(UserWarning, match="Line 4 has the time of an earlier line"):
        assert len(read(PLAIN.replace("11-12", "11-11"))[0]) == 5


@pytest.mark.parametrize(
    ("content", "message", "cure"),
    [
        ("", "needs a header", None),
        (b"PK\x03\x04\0\0", "not a text file", None),
        (PLAIN.partition("\n")[2], "Line 1 holds data", None),
        (PLAIN.replace("-2.25", "-2,25"), "Line 4 has more cells", None),
        (PLAIN.replace("1234.5", "ERR"), "Line 2 has 'ERR' in column 'sales'", {"target": "price", "regressors": []}),
        (PLAIN.replace("2019-11-10,1234.5,20.0", "today,ERR,20"), "Line 2 has 'today'", None),
        (PLAIN.replace("11-12", "11-32"), "Line 4 has '2019-11-32'", None),
        (PLAIN + "Total,5,6\n", "Line 7 has 'Total'", None),
        ("date,y\n01/02/2024,1\n02/02/2024,2", "Line 2 .* day or the month", {"time_format": "%d/%m/%Y"}),
        ("date;y\n2024-01-01;1,234\n2024-01-02;7", "Line 2 .* decimals or thousands", {"decimal": ","}),
        ("a,b,y\n2024-01-01,2024-02-01,1", "both hold dates", {"time": "b", "regressors": []}),
        (PLAIN.replace("price", "sales"), "Two columns on line 1", None),
        ("2019-11-09,5,19\n" + PLAIN, "Line 1 holds data", None),
        ("shop,date,y\n#1 Mall,2024-01-01,1\n#1 Mall,,NA\n#1 Mall,2024-01-03,1", "Line 3 has ''", None),
        ("date,y\n13/03/24,1\n16/04/24,1\n20/04/24,1\n25/03/24,1", "end with the year", {"time_format": "%d/%m/%y"}),
        ("date,y\n" + "".join(f"{day:02d}/04/24,1\n" for day in range(1, 32)), "end with the year", None),
        ("year,y\n2008-09,1\n2009-10,2", "Line 2 .* financial year", None),
        (PLAIN.replace("2019-11-12", "#N/A"), "Line 4 has '#N/A'", None),
        (PLAIN.replace("22.0", '"22'), "Line 4 .* quotation mark", None),
        (PLAIN.replace("24.0", '"24'), "Line 6 .* quotation mark", None),
        (PLAIN.replace("21.0", '"big').replace("23.0", '5"'), "Line 3 .* quotation mark", None),
        ("date,y\n20240101,1\n20240132,2\n20240103,2", "Line 3 has '20240132'", None),
        ("date,y\n24-01-01,1\n24-01-02,2\n24-01-03,2", "Line 2 .* end with the year", {"time_format": "%y-%m-%d"}),
        ("period,y\n202412,1\n202413,2\n202414,2", "Line 3 .* no month", {"time_format": "%G%V"}),
        ("day,y\nJan-29,1\nJan-30,2\nJan-31,1\nFeb-01,2", "Line 2 .* a day or a year", None),
        ("date\ty\n2024-01-01\t1.204\n2024-01-02\t980", "Line 2 .* decimals or thousands", {"decimal": ","}),
        ("дата,продажи\n2024-01-01,1".encode("cp1251"), "encoding=", {"encoding": "cp1251"}),
        ("日期,销量\n2024-01-01,1".encode("gbk"), "encoding=", {"encoding": "gbk"}),
    ],
)
def test_what_is_unclear_gets_its_line_and_a_cure_that_works(read, content, message, cure):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert cure is None or read(content, **cure)[0].notna().all()


def test_a_closing_row_without_a_reading_is_no_remark(read):
    assert len(read("month,y\nDec 2019,1\nJan 2020,\nExported 5 Jan 2020,")[0]) == 2


@pytest.mark.parametrize(
    ("content", "message", "cure"),
    [
        (PLAIN.replace("2019-11-12", "#2019-11-12"), r"Line\(s\) 4 hold values", None),
        ("2019-11-09,ERR,ERR\n" + PLAIN, "Line 1 looks like data", {"header_line": 2}),
        (PLAIN.replace("date,sales,price", "Tag,sales,price\nUTC,EUR,kg"), "Line 2 is taken", {"header_line": 1}),
        ("date\tsales\n2024-01-01\t1.204\n2024-01-02\t1.310", "taken for a decimal point", {"decimal": ","}),
        ("year,period,sales\n2023,M01,1\n2023,M02,1\n2024,M01,1\n2024,M02,1", "time of an earlier line", None),
        ("date,sales\n240131,1\n240201,2", "taken for a count of steps", {"time_format": "%y%m%d"}),
        (TABLE.assign(sky=["wet", "wet", "Wet", "wet", "wet"]).to_csv(), "'Wet' .* apart from 'wet'", None),
    ],
)
def test_a_doubtful_reading_is_named_in_a_warning(read, content, message, cure):
    with pytest.warns(UserWarning, match=message):
        read(content)
    assert cure is None or read(content, **cure)[0].name == "sales"


@pytest.mark.parametrize(
    ("header", "form", "dates"),
    [
        ("date", "%y-%m-%d", pd.date_range("2024-01-01", periods=40)),
        ("date", "%y/%m/%d", pd.date_range("2019-01-01", periods=40, freq="MS")),
        ("date", "%d-%m-%y", pd.date_range("2019-01-06", periods=120, freq="W")),
        ("date", "%d/%m/%y", pd.date_range("1995-01-01", periods=25, freq="YS")),
        ("4-week period", "%Y-%m", pd.date_range("2020-01-01", periods=24, freq="MS")),
        ("Quarter ending", "%Y%m", pd.date_range("2020-03-01", periods=8, freq="3MS")),
        ("week", "%G%V", pd.date_range("2024-01-01", periods=12, freq="W-MON")),
        ("Year week", "%G-%V", pd.date_range("2020-11-02", periods=20, freq="W-MON")),
        ("period", "%G-W%V", pd.date_range("2020-11-02", periods=20, freq="W-MON")),
        ("year,week", "%G,%V", pd.date_range("2020-11-02", periods=20, freq="W-MON")),
    ],
)
def test_the_whole_file_settles_its_dates(read, header, form, dates):
    assert list(read(f"{header},y\n" + ",1\n".join([*dates.strftime(form), ""]))[0].index) == list(dates)


@pytest.mark.parametrize("form", ["%d/%m/%y", "%d-%b-%y", "%b-%y"])
@pytest.mark.parametrize("is_given", [False, True])
def test_two_digit_years_stay_in_one_span(read, form, is_given):
    dates = pd.date_range("1960-12-01", "1979-12-01", freq="MS")
    with pytest.warns(UserWarning, match="Line 2 .* taken to be in 1960"):
        y, _ = read("date,y\n" + ",1\n".join([*dates.strftime(form), ""]), time_format=form if is_given else None)
    assert list(y.index) == list(dates)


def test_markers_of_missing_numbers_are_categories_in_text(read):
    promotion = ["none", "leaflet", "none", "none", "leaflet"]
    assert read(TABLE.assign(promotion=promotion).to_csv(index=False))[1]["promotion"].tolist() == promotion


def test_a_column_called_index_is_dropped_only_if_it_counts(read):
    assert list(read(TABLE.assign(index=range(5)).to_csv(index=False))[1]) == ["price"]
    assert list(read(TABLE.assign(index=[100, 100, 103, 101, 100]).to_csv(index=False))[1]) == ["price", "index"]


def test_several_targets_and_several_columns_of_time(read):
    y, X = read(LOGGER + RECORDS, ["air", "crack"])
    assert (list(y), y["Air"].tolist(), y.attrs["unit"], X) == (
        ["Air", "Crack"],
        [20] * 3,
        {"Air": "°C", "Crack": "µm"},
        None,
    )
    content = pd.DataFrame({"date": HOURS.date, "hour": HOURS.hour, "y": 1, "x": 2}).to_csv(index=False)
    assert list(read(content, time=["date", "hour"])[0].index) == list(HOURS)
    with pytest.raises(ValueError, match="'x' cannot be added"):
        read(content, time=["date", "x"])


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Température (°C)", "utf-8"),
        ("ÖL ÜBER", "utf-8"),
        ("продажи", "utf-8"),
        ("销量", "utf-16"),
        ("Größe €", "cp1252"),
    ],
)
def test_names_keep_their_letters(read, name, encoding):
    assert read(PLAIN.replace("sales", name).encode(encoding))[0].name == name


def test_a_compressed_file(read):
    assert read(gzip.compress(PLAIN.encode()), name="file.csv.gz")[0].equals(read(PLAIN)[0])


def test_a_workbook(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(path := tmp_path / "file.xlsx") as book:
        TABLE.assign(price=1.204).to_excel(book, sheet_name="days", index=False, startrow=2)
        pd.DataFrame({"Date": HOURS.normalize(), "Time": HOURS.time, "y": 1}).to_excel(book, sheet_name="hours")
    with pytest.warns(UserWarning, match="Only the first of the sheets"):
        y, X = read_series(path, "sales", decimal=",")
    assert (list(y.index), X["price"].tolist()) == (list(DAYS), [1.204] * 5)
    np.testing.assert_array_equal(y, SALES)
    assert list(read_series(path, sheet_name="hours")[0].index) == list(HOURS)


def test_parquet_keeps_its_index_its_zone_and_all_digits(tmp_path):
    pytest.importorskip("pyarrow")
    times = pd.date_range("2024-03-31", periods=5, freq="h", tz="Europe/Berlin")
    index = pd.MultiIndex.from_product([["#1", "NA"], times], names=["shop", "time"])
    frame = pd.DataFrame({"y": np.append(np.nan, np.pi ** np.arange(-40, 50, 10)), "x": 1.204}, index)
    frame.to_parquet(tmp_path / "file.parquet")
    y, X = read_series(tmp_path / "file.parquet")
    assert (list(y.index), str(y.index.levels[1].tz), X["x"].tolist()) == (list(index), "Europe/Berlin", [1.204] * 10)
    np.testing.assert_array_equal(y, frame["y"])


def test_the_argument_that_settles_a_doubt_gives_the_right_values(read):
    assert read("date;y\n2024-01-01;1,234\n2024-01-02;7", decimal=",")[0].tolist() == [1.234, 7]
    assert read("date\ty\n2024-01-01\t1.204\n2024-01-02\t980", decimal=",")[0].tolist() == [1204, 980]
    for cell, form, date in [("01/02/2024", "%d/%m/%Y", "2024-02-01"), ("202413", "%G%V", "2024-03-25")]:
        assert list(read(f"date,y\n{cell},1", time_format=form)[0].index) == [pd.Timestamp(date)]


def test_rows_without_readings_are_kept_at_both_ends_in_any_format(read):
    content = pd.DataFrame({"when": DAYS.strftime("day %d_%m_%Y"), "y": [None, None, 1.5, None, None]}).to_csv(
        index=False
    )
    assert list(read(content, time_format="day %d_%m_%Y")[0].index) == list(DAYS)


def test_a_logger_s_dead_sensor_and_spoilt_record_number_are_no_data(read):
    content = LOGGER + RECORDS.replace(",1,", ',"NAN",').replace(",20\r", ',"NAN"\r')
    with pytest.warns(UserWarning, match="'Air' is left out"):
        y, X = read(content + '"2024-06-04 00:20:00",3,1.5,"INF"\r\n')
    assert (y.name, X) == ("Crack", None)


def test_numbers_that_a_workbook_holds_as_text_may_be_ambiguous(tmp_path):
    pytest.importorskip("openpyxl")
    pd.DataFrame({"date": DAYS[:2], "y": ["1.204", "980"]}).to_excel(text := tmp_path / "text.xlsx")
    pd.DataFrame({"date": DAYS[:2], "y": [1.204, 980]}).to_excel(numbers := tmp_path / "numbers.xlsx")
    with pytest.raises(ValueError, match="decimals or thousands"):
        read_series(text)
    assert read_series(numbers)[0].tolist() == [1.204, 980]


@pytest.mark.parametrize(
    "form", ["2024-01-13 12:00:00 UTC+1", "Sat Jan 13 2024 12:00:00 GMT+0100", "2024-01-13 06:00-05:00"]
)
def test_the_sign_of_an_offset(read, form):
    assert list(read(f"time,y\n{form},1")[0].index) == [pd.Timestamp("2024-01-13 11:00", tz="UTC")]


@pytest.mark.parametrize("freq", ["W", "Q-MAR"])
def test_periods_in_parquet_are_read_as_their_starts(tmp_path, freq):
    pytest.importorskip("pyarrow")
    periods = pd.period_range("2024-04-01", periods=3, freq=freq)
    pd.DataFrame({"y": 1.0}, periods).to_parquet(tmp_path / "file.parquet")
    assert list(read_series(tmp_path / "file.parquet")[0].index) == list(periods.start_time)


def test_an_unclosed_quote_in_a_wide_file_gets_its_line(read):
    rows = [f"{day},{'1,' * 300}2" for day in pd.date_range("2020-01-01", periods=400).date]
    rows[3] = rows[3].replace(",", ',"', 1)
    with pytest.raises(ValueError, match="Line 5 cannot be read"):
        read("\n".join(["date," + ",".join(f"x{j}" for j in range(301)), *rows]))
