import pytest

import setka
from setka.benchmark.networks import generate
from tests.formats.test_outputs import NAMES, awkward_network


@pytest.fixture
def opened(browser, tmp_path):
    page, troubles = browser.new_page(offline=True), []
    page.on("pageerror", troubles.append)
    page.on("console", lambda message: troubles.append(message.text))
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or troubles.append(request.url))

    def open_page(result):
        page.goto(setka.write(result, tmp_path / "r.html")[0].as_uri())
        return page

    yield open_page
    page.close()
    assert not troubles


def section(page, title):
    return page.locator("section", has=page.get_by_role("heading", name=title, exact=True))


def test_the_verdict_comes_first_and_the_map_and_tables_work(opened, data):
    page = opened(setka.adjust(setka.read(*data.glob("monitoring/*.csv"))))
    assert "distance S2 → D3" in page.locator("h1 + .verdict.fail").inner_text()
    assert (page.locator("#lines .suspect").count(), page.locator("#map ellipse").count()) == (1, 7)
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")

    def view():
        return page.locator(".point").first.get_attribute("transform"), page.locator("#bar-label").text_content()

    whole = view()
    page.click("#zoom-in")
    zoomed = view()
    page.locator("#map").hover()
    page.mouse.down()
    page.mouse.move(300, 300)
    page.mouse.up()
    assert (whole[1], zoomed[1]) == ("100 m", "50 m")
    assert len({whole[0], zoomed[0], view()[0]}) == 3
    page.click("#zoom-reset")
    assert view() == whole

    table = section(page, "Observations")
    table.get_by_role("columnheader", name="w", exact=True).click()
    first = table.locator("tbody tr").first
    assert (first.get_attribute("class"), first.locator("td").last.inner_text()) == ("suspect", "33")
    page.emulate_media(media="print")
    assert not page.locator("#zoom-in").is_visible()
    assert table.locator(".scroll").evaluate("box => box.scrollHeight <= box.clientHeight")


def test_names_stay_text(opened):
    page = opened(setka.adjust(awkward_network()))
    assert section(page, "Points").locator("td:first-child").all_inner_texts()[2:] == NAMES
    assert page.locator("td b, td i, #map b, .verdict b").count() == 0


def test_a_comparison_shows_its_verdict_arrows_and_histories(opened, data):
    epochs = [setka.read(path) for path in sorted(data.glob("dam/*.csv"))]
    page = opened(setka.compare(epochs, reference=["R1", "R2", "R3", "R4", "R5"], names=["<b>", "2", "3", "<i>"]))
    assert "5 of 12 points moved" in page.locator("h1 + .verdict.fail").inner_text()
    assert [page.locator(f"#map {own}").count() for own in (".stable", ".moved .arrow", "ellipse")] == [4, 5, 8]
    crest = page.locator(".point", has_text="C3")
    assert crest.locator("ellipse").bounding_box()["y"] > crest.locator(".mark").bounding_box()["y"] + 20  # southwards
    assert section(page, "Movement in time").locator("img").evaluate("image => image.naturalWidth") > 0
    assert page.locator("td b, td i, .description b").count() == 0
    page.click("#zoom-in")
    assert page.locator("#bar-label").text_content() == "50 m"


@pytest.mark.slow
def test_a_large_network_shows_its_worst_rows_and_says_so(opened):
    page = opened(setka.adjust(generate("grid", 4500).network))
    assert "The worst 4,000 of 4,500 points" in section(page, "Points").locator("p").last.inner_text()
    assert "of 4,500 points" in page.locator(".map figcaption").inner_text()


@pytest.mark.slow
def test_the_railway_survey_is_shown_whole(opened, shared):
    page = opened(setka.adjust(setka.read(shared / "gama/cases/railway-survey.gkf")))
    assert page.locator(".point").count() == 833
    assert section(page, "Observations").locator("tbody tr").count() == 3694
    assert 10 < page.locator(".point text:visible").count() < 100


def test_a_series_shows_the_latest_state_and_any_point_in_time(opened, data):
    series = setka.read_series(data / "wall" / "series.csv")
    found = setka.compare(
        series, reference=["R1", "R3", "R4", "R5"], free_scale=True, estimate="refraction", tolerance=0.005
    )
    page = opened(found)
    assert page.locator("h2").first.inner_text() == "Displacements"
    table = section(page, "Displacements")
    assert table.locator("tbody td").first.inner_text() == "M3"
    for _ in range(2):
        table.get_by_role("columnheader", name="largest").click()
    assert {cell.inner_text() for cell in table.locator("tbody td.link").all()[:2]} == {"M3", "M6"}

    table.get_by_text("M6", exact=True).click()
    assert page.locator("#timeline-point option:checked").inner_text() == "M6 (moved)"
    assert f"length {1000 * found.points['M6'].length:.1f} mm" in page.locator("#timeline-reading").inner_text()
    length, tolerance = (
        page.locator(f"#timeline-plot {name}").bounding_box() for name in (".line.axis-3", ".tolerance")
    )
    assert length["y"] < tolerance["y"] < length["y"] + length["height"]  # the excursion crosses the tolerance
    page.select_option("#timeline-point", label="R1 (stable)")
    assert "offsets" in page.locator("#timeline-remark").inner_text()


def test_names_stay_text_in_the_plot_against_time(opened):
    network = setka.Network()
    names = ["</script><b>", "A&B", "C"]
    network.add_height_differences(names, [*names[1:], names[0]], [1, 1, -2.001], sigma=0.001)
    page = opened(setka.compare([network] * 3, names=["<i>1", "<!--2", "</script>3"]))
    assert f"{names[0]} (stable)" in page.locator("#timeline-point option").all_inner_texts()
    assert page.locator("#timeline-reading").inner_text().startswith("</script>3: up")
