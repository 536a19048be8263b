"""Excel workbooks that are written part by part, so that a test can put anything in them."""

from readers.facts import zipped

_MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
_RELATIONSHIPS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_PACKAGE = "http://schemas.openxmlformats.org/package/2006"
_CONTENT = "application/vnd.openxmlformats-officedocument.spreadsheetml"


def workbook(*sheets, properties=""):
    """Make a workbook from each sheet's rows of text, numbers and None. No cell is formatted as a date."""
    strings = sorted({cell for rows in sheets for row in rows for cell in row if isinstance(cell, str)})
    sheet_xmls = [sheet_xml(_rows_xml(rows, strings)) for rows in sheets]
    return zipped(**workbook_parts(sheet_xmls, strings, properties))


def sheet_xml(rows_xml, dimension="A1"):
    return f'<worksheet xmlns="{_MAIN}"><dimension ref="{dimension}"/><sheetData>{rows_xml}</sheetData></worksheet>'


def workbook_parts(sheet_xmls, strings=(), properties=""):
    """Give the text of each file in a workbook's zip."""
    parts = {}
    sheets = ""
    links = ""
    for number, xml in enumerate(sheet_xmls, 1):
        parts[f"xl/worksheets/sheet{number}.xml"] = xml
        sheets += f'<sheet name="S{number}" sheetId="{number}" r:id="r{number}"/>'
        links += f'<Relationship Id="r{number}" Type="{_RELATIONSHIPS}/worksheet" '
        links += f'Target="worksheets/sheet{number}.xml"/>'
    parts["[Content_Types].xml"] = (
        f'<Types xmlns="{_PACKAGE}/content-types">'
        f'<Override PartName="/xl/workbook.xml" ContentType="{_CONTENT}.sheet.main+xml"/>'
        f'<Override PartName="/xl/sharedStrings.xml" ContentType="{_CONTENT}.sharedStrings+xml"/></Types>'
    )
    parts["xl/workbook.xml"] = (
        f'<workbook xmlns="{_MAIN}" xmlns:r="{_RELATIONSHIPS}">'
        f"<workbookPr {properties}/><sheets>{sheets}</sheets></workbook>"
    )
    parts["xl/_rels/workbook.xml.rels"] = f'<Relationships xmlns="{_PACKAGE}/relationships">{links}</Relationships>'
    items = "".join(f"<si><t>{text}</t></si>" for text in strings)
    parts["xl/sharedStrings.xml"] = f'<sst xmlns="{_MAIN}">{items}</sst>'
    return parts


def _rows_xml(rows, strings):
    xml = ""
    for line, row in enumerate(rows, 1):
        xml += f'<row r="{line}">'
        for letter, value in zip("ABCDEFG", row):
            if isinstance(value, str):
                xml += f'<c r="{letter}{line}" t="s"><v>{strings.index(value)}</v></c>'
            elif value is not None:
                xml += f'<c r="{letter}{line}"><v>{value}</v></c>'
        xml += "</row>"
    return xml
