import base64
import re
from xml.etree import ElementTree

from hydroplan.output.blocks import Heading, Plot, Table
from hydroplan.report.page import page_bytes

NAME = '<b>&"$x^$'


def test_names_stay_text_and_nothing_is_fetched():
    plot = Plot(NAME, lambda figure: figure.subplots().set_title(NAME))
    page = page_bytes(NAME, [NAME, Heading(NAME), Table([NAME], [[NAME]]), plot], [NAME]).decode()
    assert "<b>" not in page
    assert page.count("&lt;b&gt;&amp;&#34;") == 9
    [image] = re.findall(r'(?:src|href)="(.*?)"', page)
    drawing = ElementTree.fromstring(base64.b64decode(image.removeprefix("data:image/svg+xml;base64,")))
    assert NAME in drawing.itertext()
