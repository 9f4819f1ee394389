"""``scene.html`` in a real browser, as a local file."""

import json
import re
import shutil
import tomllib

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import sionna_ris_bf as rb
from sionna_ris_bf.studies.drops.site import Site
from sionna_ris_bf.studies.first_steps.inspect import inspect
from tests.own_scenes import YAW_DEG, ground_height, hillside, hillside_keys, turned

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MARKUP = "</script><img src=x onerror=\"document.title='run'\">"
WIDTH, HEIGHT = 600, 500  # Of the view, beside a panel of 400 pixels.
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium on the PATH")


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    keys = hillside_keys(hillside(tmp_path_factory.mktemp("scene"), MARKUP), MARKUP)
    return rb.load_scenario(keys).replace({"name": MARKUP, "users.names": [MARKUP]})


@pytest.fixture(scope="module")
def page(scenario, tmp_path_factory):
    folder = tmp_path_factory.mktemp("view") / "out"
    inspect(scenario, folder)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM,
            args=["--enable-unsafe-swiftshader", "--host-resolver-rules=MAP * ~NOTFOUND"],
        )
        page = browser.new_page(viewport={"width": WIDTH + 400, "height": HEIGHT}, offline=True)
        page.set_default_timeout(120_000)
        faults, requests = [], []
        page.on("pageerror", faults.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto((folder / "scene.html").as_uri())
        yield page
        browser.close()
    assert not faults
    assert [url for url in requests if not url.startswith(("file:", "data:"))] == []


def show(page, place):
    page.get_by_role("button", name=place, exact=True).dispatch_event("click")


def click(page, right=0, down=0):
    """The material, the point and the normal under a pixel, counted from the view's centre."""
    page.mouse.click(WIDTH / 2 + right, HEIGHT / 2 + down)
    said = re.fullmatch(
        r"(.*) at (\[.*\]) m, with the normal (\[.*\])", page.text_content("#picked")
    )
    return said[1], np.array(json.loads(said[2])), np.array(json.loads(said[3]))


def lines(page, table):
    return tomllib.loads(page.text_content(f"#{table}"))


def test_a_click_on_a_wall_gives_its_point_and_normal(page, scenario):
    show(page, "Surface")
    material, point, normal = click(page)
    assert material == "itu_concrete.001"
    assert point == pytest.approx(turned([20, 2, scenario.ris[0].position_m[2]]), abs=0.002)
    assert normal == pytest.approx(turned([-1, 0, 0]), abs=1e-4)
    assert lines(page, "ris")["orientation_deg"] == pytest.approx([YAW_DEG - 180, 0, 0])


def test_pasted_lines_put_the_surface_flush_where_the_click_was(page, scenario):
    show(page, "Whole scene")
    pixels = ((right, down) for down in range(-60, 61, 20) for right in range(-100, 101, 25))
    clicks = (click(page, *pixel) for pixel in pixels)
    _, point, normal = next(c for c in clicks if c[0] == "itu_brick" and abs(c[2][2]) < 0.01)
    pasted = {f"ris.{key}": value for key, value in lines(page, "ris").items()}
    site = Site(scenario.replace(pasted | {"ris.mount": None}))
    surface = site.surfaces[0]
    assert surface.normal == pytest.approx(normal, abs=2e-4)
    assert 0 < (surface.position - point) @ normal < 0.003
    house = turned([[-30, 15, 0], [-5, 35, 0]])
    assert (house @ normal).max() == pytest.approx(point @ normal, abs=0.005)


def test_a_click_on_the_ground_gives_a_user_above_it_and_the_view_turns_and_zooms(page):
    show(page, "Whole scene")
    points = []
    for step in ("turn", "zoom", None):
        material, point, _ = click(page, 0, 90)
        assert material == "terrain"
        ((x, y, z),) = lines(page, "users")["positions_m"]
        assert [x, y, z] == pytest.approx([*point[:2], ground_height(x) + 1.5], abs=0.002)
        points.append(point)
        if step == "turn":
            page.mouse.down()
            page.mouse.move(WIDTH / 2 + 20, HEIGHT / 2 + 90, steps=2)
            page.mouse.up()
        elif step == "zoom":
            page.mouse.wheel(0, 100)
    assert np.linalg.norm(np.diff(points, axis=0), axis=1).min() > 1


def test_names_stay_text(page):
    assert page.title() == page.text_content("h1") == MARKUP
    assert MARKUP in page.locator(".key").all_text_contents()
    assert MARKUP in page.locator(".label").all_text_contents()
    assert not page.locator("img").count()
