"""The page, as a real browser lays it out."""

import json
import re
import shutil
import subprocess

import pytest

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
# The page allows no script, so it is measured from outside, in a frame of each width.
FRAMES = """<!doctype html><meta charset="utf-8"><pre id="found"></pre>
<iframe src="report.html" width="1280" height="800"></iframe>
<iframe src="report.html" width="390" height="700"></iframe>
<script>
const boxes = [...document.querySelectorAll("iframe")];
onload = () => found.textContent = JSON.stringify(boxes.map(f => {
  const page = f.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  all("details").forEach(details => details.open = true);
  return {
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    pictures: all("img").map(image => image.naturalWidth && image.clientWidth),
    cut: all("img").filter(image => image.getBoundingClientRect().right > f.clientWidth).length,
    fonts: all("p, td, th").map(p => parseFloat(f.contentWindow.getComputedStyle(p).fontSize)),
    lost: all("nav a").filter(link => !page.getElementById(link.hash.slice(1))).length,
  };
}));
</script>"""


@pytest.mark.slow
def test_the_page_fits_a_laptop_and_a_phone(grid_page, tmp_path):
    if not (browser := next(filter(None, map(shutil.which, BROWSERS)), None)):
        pytest.skip("chromium is not installed")
    shutil.copy(grid_page, tmp_path)
    (frames := tmp_path / "frames.html").write_text(FRAMES, encoding="utf-8")
    options = [
        *("--headless", "--no-sandbox", "--disable-gpu", f"--user-data-dir={tmp_path / 'profile'}"),
        *("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"),
        *("--allow-file-access-from-files", "--dump-dom", frames.as_uri()),
    ]
    done = subprocess.run([browser, *options], capture_output=True, encoding="utf-8", timeout=120)
    laptop, phone = json.loads(re.findall(r'<pre id="found">(.*?)</pre>', done.stdout)[0])
    for found in (laptop, phone):
        assert (found["overflow"], found["lost"], found["cut"]) == (0, 0, 0)
        assert len(found["pictures"]) >= 5
        assert min(found["fonts"]) >= 12
    # Decoded, and as large as the screen allows.
    assert min(laptop["pictures"]) >= 500
    assert min(phone["pictures"]) >= 340
