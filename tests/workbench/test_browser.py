"""The workbench in Chromium, as a user meets it. What it saves must give the same numbers on the command line."""

import json
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

import setka
from setka.benchmark.networks import generate

expect.set_options(timeout=120_000)  # The first computation may have to compile.


@pytest.fixture
def page(browser, serve, tmp_path, cli):
    """The workbench in the folder in which `cli` runs its commands."""
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    troubles = []
    page.on("pageerror", troubles.append)
    page.on("console", lambda message: "status of 400" in message.text or troubles.append(message.text))
    page.on(
        "request", lambda request: request.url.startswith(("http://127.0.0.1:", "blob:")) or troubles.append(request)
    )
    with serve(tmp_path) as address:
        page.goto(address)
        yield page
        page.close()
    assert not troubles


def drop(page, files):
    transfer = page.evaluate_handle(
        "files => { const transfer = new DataTransfer();"
        "for (const [name, text] of Object.entries(files)) transfer.items.add(new File([text], name));"
        "return transfer; }",
        files,
    )
    expect(page.locator("#examples button").first).to_be_attached()
    page.dispatch_event("body", "drop", {"dataTransfer": transfer})


def press(page, name):
    page.get_by_role("button", name=name, exact=True).first.click()


def give(page, name, text, within="#options"):
    field = page.locator(f"{within} [name={name}]")
    field.fill(text)
    field.press("Tab")


def downloaded_points(page):
    press(page, "Download")
    with page.expect_download() as download:
        press(page, "JSON")
    press(page, "Close")
    return json.loads(Path(download.value.path()).read_text())["points"]


def saved_commands(page):
    page.keyboard.press("Control+s")
    page.locator("dialog").get_by_role("button", name="Save").click()
    expect(page.locator("dialog pre")).to_have_count(2)
    commands = page.locator("dialog pre").all_inner_texts()
    press(page, "Close")
    return commands


def points_from(cli, command):
    cli(command.removeprefix("setka ") + " -o check.json")
    return json.loads(Path("check.json").read_text())["points"]


def test_a_blunder_in_raw_files_is_mended_by_clicking(page, cli, data):
    lines = (data / "yard/day1.gsi").read_text().splitlines()
    lines[4] = re.sub(r"(31\.\.\d\d\+)(\d+)", lambda word: f"{word[1]}{int(word[2]) + 600:0{len(word[2])}}", lines[4])
    raw = "\n".join(lines)
    drop(page, {"day1.gsi": raw, "control.csv": (data / "yard/control.csv").read_text()})
    expect(page.locator("#files")).to_contain_text("Leica GSI")
    expect(page.locator("#verdict [name]")).to_have_count(2)
    give(page, "distance_sigma", "2+2ppm", "#verdict")
    give(page, "angle_sigma", "3", "#verdict")
    headline = page.locator(".headline")
    expect(headline).to_contain_text("fails")

    press(page, "Show the worst observation")
    expect(page.locator("#details mark")).to_contain_text(lines[4].strip())
    expect(page.locator("#chosen-path")).to_be_attached()
    press(page, "Exclude this line")
    expect(headline).to_contain_text("passes")
    expect(page.locator(".changes")).to_contain_text("σ₀")
    page.keyboard.press("Control+z")
    expect(headline).to_contain_text("fails")
    press(page, "Redo")
    page.reload()
    expect(headline).to_contain_text("passes")

    commands = saved_commands(page)
    assert commands[0] == "setka adjust job.toml" and "--exclude day1.gsi:5" in commands[1]
    assert points_from(cli, commands[0]) == points_from(cli, commands[1]) == downloaded_points(page)
    assert Path("day1.gsi").read_text() == raw

    Path("control.csv").write_text(Path("control.csv").read_text() + "CP1,1,2\n")
    press(page, "Read again")
    expect(page.locator("#verdict")).to_contain_text("control.csv, line")
    expect(page.locator("#options [name=exclude]")).to_have_value("day1.gsi:5")


def test_a_drawn_plan_gives_what_setka_design_gives(page, cli):
    press(page, "Plan")
    box = page.locator("#map").bounding_box

    def click(x, y):
        page.locator("#map").click(position={"x": x, "y": y})

    places = {"C1": (120, 260), "C2": (520, 270), "N1": (250, 80), "N2": (450, 100)}
    for name, place in places.items():
        press(page, "Control point" if name[0] == "C" else "New point")
        click(*place)
        expect(page.locator(f"#map [data-name={name}]")).to_be_attached()
    press(page, "Sight")
    for station, *targets in (("N1", "C1", "C2", "N2"), ("N2", "C1", "C2")):
        for name in (station, *targets, station):
            click(*places[name])
    expect(page.locator("#verdict")).to_contain_text("degrees of freedom: 12", timeout=60_000)
    expect(page.locator("#map ellipse")).to_have_count(2)
    give(page, "max_position", "6")
    expect(page.locator(".headline")).to_contain_text("PASS")

    page.mouse.move(box()["x"] + 450, box()["y"] + 100)
    page.mouse.down()
    page.mouse.move(box()["x"] + 480, box()["y"] + 60, steps=3)
    page.mouse.up()
    page.locator("#options [name=control]").select_option("consider")
    expect(page.locator(".headline")).to_contain_text("FAIL")
    command, _ = saved_commands(page)
    points = downloaded_points(page)
    assert points_from(cli, command) == points_from(cli, "design plan.csv") == points
    assert points[3]["y"] - points[2]["y"] == pytest.approx(2 * (480 - 250), abs=2)


def test_a_remedy_is_a_button_and_names_stay_text(page):
    name = "<img src=x onerror=alert(1)>"
    rows = f"dh,A,{name},1.0,1\ndh,{name},B,1.0,1\ndh,B,A,-2.001,1\n"
    drop(page, {"levels.csv": f"id,z,description\nA,0,<script>x</script>\n\ntype,from,to,value,sigma\n{rows}"})
    expect(page.locator("#verdict")).to_contain_text("datum defect")
    expect(page.locator("#table")).to_contain_text(name)  # The loop is shown, although the adjustment fails.
    press(page, "--free")
    expect(page.locator(".headline")).to_contain_text("passes")
    page.locator("#find").fill("A")
    page.keyboard.press("Enter")
    expect(page.locator("#details")).to_contain_text("<script>x</script>")
    press(page, "Hold this point")
    expect(page.locator("#options [name=fix]")).to_have_value("A")
    give(page, "angle_sigma", "three")
    expect(page.locator("#refusal")).to_contain_text("not a finite number")
    assert page.locator("img, main script").count() == 0


@pytest.mark.slow
def test_a_large_job_can_be_cancelled(page, tmp_path):
    setka.write(generate("grid", 40_000, "fixed", 0, None, 0).network, tmp_path / "large" / "grid.csv")
    page.locator("#chosen-files").set_input_files(tmp_path / "large" / "grid.csv")
    expect(page.locator("#progress span")).to_have_text(re.compile("reading|set-up|start"))
    page.wait_for_timeout(300)
    press(page, "Cancel")
    expect(page.locator(".headline")).to_contain_text("stopped")
    press(page, "Compute again")
    expect(page.locator("#map-note")).to_contain_text("of 40,000 points")
